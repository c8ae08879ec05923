import { createHash } from "node:crypto";

export function cacheKey(token: string, resource: string, scope: string): string {
  return `${createHash("sha256").update(token).digest("hex")}:${resource}#${scope}`;
}

/** A least-recently-used cache in which each entry has its own expiry time. */
export class Cache<T> {
  readonly #entries = new Map<string, { value: T; until: number }>();

  constructor(private readonly size: number) {}

  get(key: string): T | undefined {
    const entry = this.#entries.get(key);
    this.#entries.delete(key);
    if (!entry || entry.until <= Date.now()) return undefined;
    this.#entries.set(key, entry); // a Map keeps the order of insertion
    return entry.value;
  }

  put(key: string, value: T, until: number): void {
    if (until <= Date.now()) return;
    this.#entries.set(key, { value, until });
    for (const oldest of this.#entries.keys()) {
      if (this.#entries.size <= this.size) break;
      this.#entries.delete(oldest);
    }
  }
}
