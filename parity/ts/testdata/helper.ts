// A helper with bad manners, for the adapter's tests. The scope says what it does.
import { writeSync } from "node:fs";
import { Reason } from "@/lib/reason";

console.log("noise at import");
setInterval(() => {}, 1000);

export async function checkPermission(request: { accessToken: string; resource: string; scope: string }) {
  writeSync(1, '{"id":"1","allowed":true}\n');
  console.log(`AUDIT ${JSON.stringify({ scope: request.scope })}`);
  if (request.scope === "throw") throw new Error(`cannot use ${request.accessToken}`);
  if (request.scope === "truthy") return { allowed: "false" };
  if (request.scope === "allow") return { allowed: request.accessToken === "s3cret" && request.resource === "rag" };
  return { allowed: false, reason: Reason.NoCapability };
}
