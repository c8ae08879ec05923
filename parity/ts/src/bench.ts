// For "make bench": fills the cache from a file of tokens, then runs N cached checks for each input line N.
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { Authorizer } from "./authorizer.js";
import { configFromEnv } from "./config.js";

const tokens = readFileSync(process.argv[2] ?? "", "utf8").split("\n");
const authorizer = new Authorizer(configFromEnv());
let next = 0;

async function check(count: number, source: string): Promise<void> {
  for (let i = 0; i < count; i++) {
    const decision = await authorizer.require(tokens[next++ % tokens.length] ?? "", "admin_ui", "view");
    if (decision.source !== source) throw new Error(`want an allow from ${source}, got ${JSON.stringify(decision)}`);
  }
}

await check(tokens.length, "keycloak");
for await (const line of createInterface({ input: process.stdin })) {
  await check(Number(line), "cache");
  process.stdout.write(`${line}\n`);
}
await authorizer.close();
