import { readFileSync, statSync } from "node:fs";
import { asText, isObject, type JsonObject, parseObject } from "./json.js";

const DEFAULT_PATH = "/etc/keycloak/realm-config-extras.json";
const MAX_FILE_BYTES = 4 << 20;
const RELOAD_MS = 2_000;

function readText(path: string): string {
  const stat = statSync(path);
  if (stat.size > MAX_FILE_BYTES) throw new Error("it is larger than 4 MiB");
  if (stat.size === 0) return "";
  const bytes = readFileSync(path);
  const encoding = bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding, { fatal: true }).decode(bytes);
}

function keysOf(object: JsonObject): string[] {
  return Object.keys(object).filter((key) => key !== "$comment" && key !== "$schema");
}

/** Returns the role that opens each resource. A file with any mistake throws. */
function parseRoles(text: string): Map<string, string> {
  const roles = new Map<string, string>();
  if (text.trim() === "") return roles;
  const file = parseObject(text);
  const rules = file?.pdp_unavailable_fallback;
  if (file?.version !== 1 || !isObject(rules) || keysOf(file).length !== 2) {
    throw new Error('it must be JSON with only "version": 1 and "pdp_unavailable_fallback", and no key twice');
  }
  for (const resource of keysOf(rules)) {
    const entry = rules[resource];
    const rule = isObject(entry) ? entry : {};
    const role = asText(rule.role);
    const sound = role
      ? rule.mode === "realm_role" && keysOf(rule).length === 2
      : rule.mode === "deny_all" && keysOf(rule).length === 1;
    if (!sound || role !== role.trim() || resource !== resource.trim()) {
      throw new Error(`the rule for ${JSON.stringify(resource)} must be deny_all, or realm_role with a role`);
    }
    if (role) roles.set(resource, role);
  }
  return roles;
}

/** The rules for an outage, read again every few seconds. */
export class Fallback {
  roles = new Map<string, string>();
  #problem = "";
  readonly #timer = setInterval(() => this.#load(), RELOAD_MS).unref();

  constructor(
    private readonly path: string,
    private readonly needKeys: () => void,
  ) {
    this.#load();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #load(): void {
    const path = this.path || DEFAULT_PATH;
    try {
      this.roles = parseRoles(readText(path));
      this.#problem = "";
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      const expected = code === "ENOENT" && !this.path;
      if (!expected && message !== this.#problem) console.warn(`no fallback rules: ${path}: ${message}`);
      this.roles = new Map();
      this.#problem = message;
    }
    if (this.roles.size > 0) this.needKeys();
  }
}
