import http from "node:http";
import https from "node:https";
import { isIP } from "node:net";
import type { Config } from "./config.js";
import { asText, isObject, type JsonObject, parse, parseObject } from "./json.js";
import { isBare, isResource } from "./names.js";

const MAX_REPLY_BYTES = 1 << 20;
// Only these mean "down". A refused certificate, or a reply that is not HTTP, must not open the fallback.
const DOWN =
  /^(ABORT_ERR|ECONN(REFUSED|RESET|ABORTED)|EPIPE|ETIMEDOUT|E(HOST|NET)(UNREACH|DOWN)|EADDRNOTAVAIL|ENOTFOUND|EAI_\w+)$/;

/**
 * A row of the contract's answer table. "allowed" and "denied" show that Keycloak accepted the token;
 * "forbidden" is a 403 that may be a proxy's; "unusable" means no decision, but not because of an outage.
 */
export type Verdict = "allowed" | "denied" | "forbidden" | "rejected" | "unusable" | "outage";

interface Reply {
  status: number;
  text: string;
}

function readVerdict(reply: Reply): Verdict {
  const body = parseObject(reply.text);
  if (reply.status === 200 && typeof body?.result === "boolean" && !("error" in body)) {
    return body.result ? "allowed" : "denied";
  }
  return readRefusal(reply);
}

/** Returns what a reply in permissions mode lists under these names or ids, or undefined if it is no list. */
function grantsOn(names: string[], { status, text }: Reply): JsonObject[] | undefined {
  const list = parse(text);
  if (status !== 200 || !Array.isArray(list) || !list.every(isObject)) return undefined;
  return list.filter((grant) => names.some((name) => grant.rsname === name || grant.rsid === name));
}

function holds(grants: JsonObject[], scope: string): boolean {
  return grants.some(({ scopes }) => Array.isArray(scopes) && scopes.includes(scope));
}

/** Goes by the error code first, because its status differs between Keycloak's versions. */
function readRefusal({ status, text }: Reply): Verdict {
  const body = parseObject(text);
  const code = asText(body?.error);
  const description = asText(body?.error_description);
  // A proxy's error page may hold links and the requested path, whose words must not count.
  const words = (body ? `${code} ${description}` : text).toLowerCase().replace(/https:\/\/|realms/g, "");
  if (code === "invalid_grant" || code === "unauthorized_client" || status === 401 || status === 431) return "rejected";
  if (code === "invalid_resource" || code === "invalid_scope") return "denied";
  if (code === "invalid_request") return "unusable";
  if ((status === 403 || code === "access_denied") && words.includes("realm")) return "unusable";
  if (status === 403 && code === "access_denied") {
    return description === "not_authorized" || description === "request_submitted" ? "denied" : "forbidden";
  }
  if (status === 403) return words.includes("https") ? "unusable" : "forbidden";
  if (status >= 500 && code === "access_denied") return "forbidden";
  return status >= 500 && status <= 599 ? "outage" : "unusable";
}

/** Speaks to one realm. It uses node:http because fetch cannot set the Host header. */
export class Keycloak {
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;

  constructor(private readonly config: Config) {
    const { protocol, hostname } = new URL(config.realmUrl);
    this.#transport = protocol === "https:" ? https : http;
    // Without servername, Node would check the certificate against the Host header.
    const servername = isIP(hostname) || hostname.startsWith("[") ? "" : hostname;
    this.#agent = new this.#transport.Agent({ keepAlive: true, servername });
  }

  /** Decides one pair. All the requests that this takes share one time limit. */
  async ask(token: string, resource: string, scope: string): Promise<Verdict> {
    const { audience, nameRules, scopeMode, timeoutMs } = this.config;
    const signal = AbortSignal.timeout(timeoutMs);
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/x-www-form-urlencoded" };
    const post = (mode: "decision" | "permissions", ...names: string[]) => {
      const form = new URLSearchParams({
        grant_type: "urn:ietf:params:oauth:grant-type:uma-ticket",
        audience,
        response_mode: mode,
      });
      for (const name of names) form.append("permission", `${name}#${scope}`);
      return this.#send("/protocol/openid-connect/token", signal, headers, form.toString());
    };
    try {
      if (scopeMode !== "exact") {
        const verdict = readVerdict(await post("decision", resource));
        if (verdict !== "allowed" || scopeMode === "unconfirmed" || isBare(resource, nameRules)) return verdict;
      }
      // On an owned or shared resource, true may be about another scope than the one asked.
      const reply = await post("permissions", resource);
      const grants = grantsOn([resource], reply);
      // A simple mock confirms by saying true again.
      if (!grants) return scopeMode === "exact" ? readRefusal(reply) : readVerdict(reply);
      if (holds(grants, scope)) return "allowed";

      // By name, Keycloak lists only the shared scopes, even where a policy grants more.
      const ids = grants.map(({ rsid }) => asText(rsid)).filter((id) => id !== resource && isResource(id, "keycloak"));
      if (ids.length === 0) return "denied";
      // Keycloak has just answered without granting the scope, so no failure from here on opens the fallback.
      const again = await post("permissions", ...ids).catch(() => undefined);
      if (!again || again.status >= 500) return "unusable";
      const byId = grantsOn(ids, again);
      if (!byId) return readRefusal(again);
      return holds(byId, scope) ? "allowed" : "denied";
    } catch (error) {
      return DOWN.test((error as NodeJS.ErrnoException).code ?? "") ? "outage" : "unusable";
    }
  }

  /** Fetches a public document of the realm, or throws. */
  async get(path: string): Promise<JsonObject> {
    const { status, text } = await this.#send(path, AbortSignal.timeout(this.config.timeoutMs), {});
    const body = parseObject(text);
    if (status !== 200 || !body) throw new Error(`${path} gave no document (status ${status})`);
    return body;
  }

  close(): void {
    this.#agent.destroy();
  }

  #request(url: string, options: http.RequestOptions, form?: string): Promise<http.IncomingMessage> {
    return new Promise((resolve, reject) => {
      let answered = false;
      const request = this.#transport.request(url, options, (response) => {
        answered = true;
        resolve(response);
      });
      request.on("error", (error: NodeJS.ErrnoException) => {
        // A kept-alive connection that has died says nothing of the server: ask again on another.
        const stale = !answered && request.reusedSocket && (error.code === "ECONNRESET" || error.code === "EPIPE");
        if (stale) resolve(this.#request(url, options, form));
        else reject(error);
      });
      request.end(form);
    });
  }

  async #send(path: string, signal: AbortSignal, headers: http.OutgoingHttpHeaders, form?: string): Promise<Reply> {
    const { realmUrl, host } = this.config;
    const options = {
      method: form ? "POST" : "GET",
      headers: { ...headers, accept: "application/json", ...(host && { host }) },
      agent: this.#agent,
      signal,
    };
    const response = await this.#request(realmUrl + path, options, form);
    const status = response.statusCode ?? 0;
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      for await (const chunk of response as AsyncIterable<Buffer>) {
        size += chunk.length;
        if (size > MAX_REPLY_BYTES) throw new Error("the reply is larger than 1 MiB");
        chunks.push(chunk);
      }
    } catch (error) {
      if (status === 200) throw error; // a refusal that was cut short is still a refusal
    }
    return { status, text: Buffer.concat(chunks).toString() };
  }
}
