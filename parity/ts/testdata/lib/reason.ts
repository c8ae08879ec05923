export enum Reason {
  NoCapability = "DENY_NO_CAPABILITY",
}
