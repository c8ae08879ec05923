// The child process of adapter.ts.
import { writeSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { isObject, type JsonObject } from "./json.js";
import { type Question, questions } from "./protocol.js";

const ANSWERS_FD = 3;
const LINGER_MS = 1_000;

type Helper = (request: { accessToken: string; resource: string; scope: string }) => unknown;

async function load(path: string, name: string): Promise<Helper> {
  const module: JsonObject = await import(pathToFileURL(path).href);
  const helper = module[name] ?? (isObject(module.default) ? module.default[name] : undefined); // CommonJS
  if (typeof helper === "function") return helper as Helper;
  console.error(`${path} exports no function ${name}; name yours after the path`);
  process.exit(2);
}

/** A failure gets a reason outside the contract, so that it never agrees with another helper's denial. */
async function ask(helper: Helper, { token, resource, scope }: Question): Promise<JsonObject> {
  try {
    const result = await helper({ accessToken: token, resource, scope });
    if (!isObject(result) || typeof result.allowed !== "boolean")
      return { allowed: false, reason: "HELPER_BAD_RESULT" };
    const text = (value: unknown) => (value == null ? undefined : String(value));
    return { allowed: result.allowed, reason: text(result.reason), source: text(result.source) };
  } catch (error) {
    const detail = token ? String(error).replaceAll(token, "[token]") : String(error);
    return { allowed: false, reason: "HELPER_THREW", detail };
  }
}

const [path = "", name = ""] = process.argv.slice(2);
const helper = await load(path, name);
for await (const question of questions()) {
  writeSync(ANSWERS_FD, `${JSON.stringify({ id: question.id, ...(await ask(helper, question)) })}\n`);
}
// The helper may have a write under way, or a connection that would keep Node alive for ever.
setTimeout(() => process.exit(), LINGER_MS).unref();
