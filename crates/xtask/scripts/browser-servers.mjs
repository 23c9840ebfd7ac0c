// A demo server, and a local OpenID Connect provider for it.
import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { createHash, generateKeyPairSync, randomUUID, sign } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { URL, URLSearchParams } from "node:url";

/**
 * @param {string} binary
 * @param {string[]} flags
 * @returns {Promise<{ origin: string, stop: () => void }>}
 */
export function demo(binary, flags) {
  const child = spawn(binary, ["demo", "--listen", "127.0.0.1:0", ...flags], { stdio: ["ignore", "ignore", "pipe"] });
  let log = "";
  return new Promise((resolve, reject) => {
    child.on("exit", () => reject(new Error(`payerd did not start:\n${log}`)));
    child.stderr.on("data", (more) => {
      const origin = /listening on (\S+)\n/.exec((log += more))?.[1];
      if (origin) resolve({ origin, stop: () => child.kill() });
    });
  });
}

/** Signs in whoever `user` is at the time, without asking. It gives a token only for the right PKCE verifier. */
export async function provider() {
  const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  /** @type {Map<string, { asked: URLSearchParams, user: object }>} */
  const codes = new Map();
  /** @param {object} value */
  const encoded = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const server = createServer(async (request, response) => {
    const url = new URL(request.url ?? "", self.issuer);
    /** @param {object} body */
    const answer = (body) => response.setHeader("content-type", "application/json").end(JSON.stringify(body));
    if (url.pathname === "/authorize") {
      const code = randomUUID();
      codes.set(code, { asked: url.searchParams, user: self.user });
      const location = `${url.searchParams.get("redirect_uri")}?code=${code}&state=${url.searchParams.get("state")}`;
      return response.writeHead(302, { location }).end();
    }
    if (url.pathname === "/token") {
      const form = new URLSearchParams(await text(request));
      const grant = codes.get(form.get("code") ?? "");
      const challenge = createHash("sha256").update(form.get("code_verifier") ?? "").digest("base64url");
      if (grant?.asked.get("code_challenge") !== challenge) return answer({ error: "invalid_grant" });
      const [aud, nonce] = [grant.asked.get("client_id"), grant.asked.get("nonce")];
      const claims = { ...grant.user, iss: self.issuer, aud, nonce, exp: Math.floor(Date.now() / 1000) + 60 };
      const signed = `${encoded({ alg: "ES256", kid: "one" })}.${encoded(claims)}`;
      const signature = sign("sha256", Buffer.from(signed), { key: privateKey, dsaEncoding: "ieee-p1363" });
      return answer({ id_token: `${signed}.${signature.toString("base64url")}` });
    }
    if (url.pathname === "/keys") return answer({ keys: [{ ...publicKey.export({ format: "jwk" }), kid: "one" }] });
    const { issuer } = self;
    const endpoints = { authorization_endpoint: `${issuer}/authorize`, token_endpoint: `${issuer}/token` };
    return answer({ issuer, jwks_uri: `${issuer}/keys`, ...endpoints });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  /** @type {{ issuer: string, user: object, stop: () => void }} */
  const self = { issuer: `http://127.0.0.1:${port}`, user: {}, stop: () => server.close().closeAllConnections() };
  return self;
}
