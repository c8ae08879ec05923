import { createInterface } from "node:readline";
import { parseObject } from "./json.js";

export interface Question {
  id: unknown;
  token: string;
  resource: string;
  scope: string;
}

/** Yields the questions of `rbacctl parity` from stdin. */
export async function* questions(): AsyncGenerator<Question> {
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Number.POSITIVE_INFINITY })) {
    if (line.trim() === "") continue;
    const { id, token, resource, scope } = parseObject(line) ?? {};
    if (id === undefined || typeof token !== "string" || typeof resource !== "string" || typeof scope !== "string") {
      throw new Error('each line must be a JSON object with "id", "token", "resource" and "scope"');
    }
    yield { id, token, resource, scope };
  }
}
