import type { NameRules } from "./config.js";

const MAX_NAME_BYTES = 255;
const MAX_TOKEN_BYTES = 64 << 10;
// Cs matches lone surrogates, which would reach Keycloak as another name.
const MISREAD = /[#\p{Cc}\p{Cs}]|^\p{White_Space}|\p{White_Space}$/u;

function isPlain(name: string): boolean {
  return name !== "" && Buffer.byteLength(name) <= MAX_NAME_BYTES && !MISREAD.test(name);
}

export function isResource(name: string, rules: NameRules): boolean {
  if (rules === "contract") return name.length <= MAX_NAME_BYTES && /^[a-z0-9_]+(:[A-Za-z0-9_-]+)?$/.test(name);
  return isPlain(name) && !/^resource-type(-any|-owner|-instance)?:/.test(name);
}

/** Under the contract's rules, a name without an instance stands for a whole service, which nobody shares. */
export function isBare(resource: string, rules: NameRules): boolean {
  return rules === "contract" && !resource.includes(":");
}

export function isScope(name: string, rules: NameRules): boolean {
  if (rules === "contract") return name.length <= MAX_NAME_BYTES && /^[a-z_]+$/.test(name);
  return isPlain(name) && !name.includes(",");
}

export function isToken(token: string): boolean {
  return token.length <= MAX_TOKEN_BYTES && /^[!-~]+$/.test(token);
}
