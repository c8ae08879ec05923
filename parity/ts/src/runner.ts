// The reference helper as a runner. With --concurrent it takes the next question before the last is answered.
import { parseArgs } from "node:util";
import { Authorizer } from "./authorizer.js";
import { cacheKey } from "./cache.js";
import { configFromEnv } from "./config.js";
import { type Question, questions } from "./protocol.js";

async function answer(authorizer: Authorizer, { id, token, resource, scope }: Question): Promise<void> {
  const decision = await authorizer.require(token, resource, scope);
  process.stdout.write(`${JSON.stringify({ id, ...decision, cacheKey: cacheKey(token, resource, scope) })}\n`);
}

async function main(): Promise<void> {
  const { concurrent } = parseArgs({ options: { concurrent: { type: "boolean" } } }).values;
  if (process.env.RBAC_PARITY_MONGODB_DISCARDS) process.env.MONGODB_URI = ""; // nobody would read the events
  const authorizer = new Authorizer(configFromEnv());
  const pending = new Set<Promise<unknown>>();
  try {
    for await (const question of questions()) {
      const answered: Promise<unknown> = answer(authorizer, question).then(() => pending.delete(answered));
      pending.add(answered);
      if (!concurrent) await answered;
    }
  } finally {
    await Promise.all(pending);
    await authorizer.close();
  }
}

await main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 2;
});
