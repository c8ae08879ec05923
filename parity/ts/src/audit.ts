import type { MongoClient } from "mongodb";
import type { Config } from "./config.js";
import type { Decision } from "./decision.js";
import { asText } from "./json.js";
import type { Claims } from "./trust.js";

const MAX_TEXT_BYTES = 1024;
const MAX_QUEUED = 10_000;

export interface Caller {
  userId: string;
  userEmail?: string;
}

function mend(value: unknown): string {
  const bytes = Buffer.from(asText(value).replaceAll("\0", "\uFFFD"));
  return new TextDecoder().decode(bytes.subarray(0, MAX_TEXT_BYTES), { stream: true }); // drops a cut character
}

/** Returns who the caller is. The claims must come from an accepted or trusted token. */
export function callerOf(claims: Claims): Caller {
  const userEmail = mend(claims.email) || mend(claims.preferred_username);
  return { userId: mend(claims.sub) || "anonymous", ...(userEmail && { userEmail }) };
}

function warnLost(event: object, error: string): void {
  console.warn(`WARN audit write failed ${JSON.stringify({ decision: event, error })}`);
}

/** Writes events in the background, in batches. */
export class Audit {
  readonly #queue: object[] = [];
  #client: MongoClient | undefined;
  #writing: Promise<void> | undefined;

  constructor(private readonly config: Config) {}

  add(caller: Caller, resource: string, scope: string, { allowed, reason, source: pdp }: Decision): void {
    const { service, auditStdout, mongoUri } = this.config;
    if (!auditStdout && !mongoUri) return;
    const event = { ...caller, resource, scope, allowed, reason, source: "ts", service, pdp, ts: new Date() };
    if (auditStdout) process.stdout.write(`AUDIT ${JSON.stringify(event)}\n`);
    if (!mongoUri) return;
    if (this.#queue.length < MAX_QUEUED) this.#queue.push(event);
    else warnLost(event, "the queue is full");
    this.#writing ??= this.#drain();
  }

  async close(): Promise<void> {
    await this.#writing;
    await this.#client?.close();
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      const batch = this.#queue.splice(0);
      try {
        await this.#insert(batch);
      } catch (error) {
        for (const event of batch) warnLost(event, (error as Error).name); // the message may quote the URI
      }
    }
    this.#writing = undefined;
  }

  async #insert(batch: object[]): Promise<void> {
    const { mongoUri, mongoDatabase, auditCollection, timeoutMs } = this.config;
    const driver = await import("mongodb"); // slow to load, so only when it is used
    this.#client ??= new driver.MongoClient(mongoUri, {
      serverSelectionTimeoutMS: timeoutMs,
      socketTimeoutMS: timeoutMs,
    });
    await this.#client.connect(); // after a failed first try, the driver does not connect by itself
    await this.#client.db(mongoDatabase).collection(auditCollection).insertMany(batch, { ordered: false });
  }
}
