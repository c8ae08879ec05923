import { setTimeout as sleep } from "node:timers/promises";
import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, type JWK, jwtVerify } from "jose";
import type { JsonObject } from "./json.js";
import type { Keycloak } from "./keycloak.js";

export type Claims = JsonObject;

// Only public-key algorithms: with HMAC, a published key would be a shared secret.
const ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"];
const REFRESH_MS = 60_000;
const RETRY_MS = 5_000;
const MAX_KEY_AGE_MS = 7 * 24 * 3_600_000;

interface KeySet {
  issuer: string;
  ids: Set<unknown>;
  find: ReturnType<typeof createLocalJWKSet>;
  fetched: number;
}

/** Returns a token's claims without verifying them. */
export function unverified(token: string): Claims {
  try {
    // Keycloak accepts a token with dots added, and its exp and sub must not get lost that way.
    return decodeJwt(token.split(".", 3).join("."));
  } catch {
    return {};
  }
}

/** Returns when the claims expire, in milliseconds. An exp that is not a date counts as expired. */
export function expiry({ exp }: Claims): number {
  if (exp === undefined) return Number.POSITIVE_INFINITY;
  return typeof exp === "number" ? exp * 1000 : 0;
}

function isLiveBearer(claims: Claims): boolean {
  const { typ = "Bearer", nbf = 0 } = claims;
  const now = Date.now();
  return typ === "Bearer" && !("cnf" in claims) && now < expiry(claims) && typeof nbf === "number" && nbf * 1000 <= now;
}

function keyId(token: string): unknown {
  try {
    return decodeProtectedHeader(token).kid;
  } catch {
    return undefined;
  }
}

/** Verifies tokens locally. A token that fails is treated as having no claims. */
export class Trust {
  #keys: KeySet | undefined;
  #fetching: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #demanded = 0;

  constructor(
    private readonly keycloak: Keycloak,
    private readonly trustAll: boolean,
  ) {}

  /** Starts to fetch the realm's keys, and keeps them fresh. */
  start(): void {
    if (this.trustAll || this.#timer) return;
    const refresh = () => {
      if (Date.now() - (this.#keys?.fetched ?? 0) >= REFRESH_MS) this.#fetch();
    };
    this.#timer = setInterval(refresh, RETRY_MS).unref();
    refresh();
  }

  /** Fetches the keys again if the token's is missing, so that a rotation is followed before an outage. */
  notice(token: string): Promise<void> | undefined {
    if (!this.#timer || this.#keys?.ids.has(keyId(token))) return undefined;
    if (!this.#fetching && Date.now() - this.#demanded >= RETRY_MS) {
      this.#demanded = Date.now();
      this.#fetch();
    }
    return this.#fetching;
  }

  /** Like verifyNow, but waits until the deadline for a fetch that may bring the token's key. */
  async verify(token: string, deadline: number): Promise<Claims> {
    const fetching = this.notice(token);
    if (fetching) await Promise.race([fetching, sleep(Math.max(0, deadline - Date.now()), null, { ref: false })]);
    return this.verifyNow(token);
  }

  async verifyNow(token: string): Promise<Claims> {
    const claims = this.trustAll ? unverified(token) : await this.#signed(token);
    return isLiveBearer(claims) ? claims : {};
  }

  close(): void {
    clearInterval(this.#timer);
  }

  async #signed(token: string): Promise<Claims> {
    const keys = this.#keys;
    if (!keys?.ids.has(keyId(token)) || Date.now() - keys.fetched > MAX_KEY_AGE_MS) return {};
    const demands = { algorithms: ALGORITHMS, issuer: keys.issuer, requiredClaims: ["exp", "typ"] };
    return jwtVerify(token, keys.find, demands).then(
      ({ payload }) => payload,
      () => ({}),
    );
  }

  #fetch(): void {
    this.#fetching ??= this.#download()
      .catch((error: Error) => console.warn(`the realm's keys were not fetched: ${error.message}`))
      .finally(() => {
        this.#fetching = undefined;
      });
  }

  // The keys come from our own URL: the published jwks_uri is often one that a cluster cannot reach.
  async #download(): Promise<void> {
    const { issuer } = await this.keycloak.get("/.well-known/openid-configuration");
    const { keys } = await this.keycloak.get("/protocol/openid-connect/certs");
    if (typeof issuer !== "string" || !issuer || !Array.isArray(keys)) throw new Error("no issuer or no key set");
    const ids = new Set(keys.map((key: JWK) => key.kid));
    this.#keys = { issuer, ids, find: createLocalJWKSet({ keys }), fetched: Date.now() };
  }
}
