export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function asText(value: unknown): string {
  return typeof value === "string" ? value : "";
}

/** Parses JSON, or returns undefined. A key that appears twice is refused, because parsers differ on which one counts. */
export function parse(text: string): unknown {
  let kept = -1; // the reviver also visits the root
  try {
    const parsed: unknown = JSON.parse(text, function (this: unknown, _key, value: unknown) {
      if (!Array.isArray(this)) kept++;
      return value;
    });
    const written = text.match(/"(?:[^"\\]|\\.)*"\s*:?/gs)?.filter((token) => token.endsWith(":")).length ?? 0;
    return written === kept ? parsed : undefined;
  } catch {
    return undefined;
  }
}

export function parseObject(text: string): JsonObject | undefined {
  const parsed = parse(text);
  return isObject(parsed) ? parsed : undefined;
}
