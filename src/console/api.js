// The console's only way to the server: the public API.
import { parseJson } from "./json.js";

/**
 * @typedef {{type: string, id: string, meta?: any}} Identifier
 * @typedef {Identifier & {attributes?: any, relationships?: any, links: any, meta: any}} Resource
 * @typedef {{status?: string, code?: string, detail: string, source?: {pointer?: string}, meta?: any}} Problem
 * @typedef {{data: any, included?: Resource[], links: any, meta: any, etag: string}} Reply
 * @typedef {Record<string, string | number | null | undefined>} Query
 */

const ROOT = new URL("../jsonapi/", import.meta.url);
const MEDIA_TYPE = "application/vnd.api+json";
const ATOMIC = `${MEDIA_TYPE}; ext="https://jsonapi.org/ext/atomic"`;
const TOKEN_KEY = `stemma-token ${ROOT.pathname}`;

export class ApiError extends Error {
  /** @param {number} status @param {Problem[]} problems */
  constructor(status, problems) {
    super(problems.map((problem) => problem.detail).join(" "));
    this.status = status;
    this.problems = problems;
  }
}

/** @param {unknown} error @param {number} status @returns {error is ApiError} */
export function hasStatus(error, status) {
  return error instanceof ApiError && error.status === status;
}

/** @param {unknown} error @param {string} code @returns {error is ApiError} */
export function hasCode(error, code) {
  return error instanceof ApiError && error.problems[0]?.code === code;
}

/** The bearer secret. A pasted token lasts as long as the tab. A person's session is shared by all tabs. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY),
  /** @param {string} secret @param {Storage} storage */
  set(secret, storage) {
    sessionStorage.removeItem(TOKEN_KEY);
    // A header cannot hold other characters, and no secret does.
    storage.setItem(TOKEN_KEY, secret.trim().replace(/[^ -~]/g, "?"));
  },
  clear: () => (sessionStorage.getItem(TOKEN_KEY) === null ? localStorage : sessionStorage).removeItem(TOKEN_KEY),
};

/** A random UUID. Browsers offer `crypto.randomUUID` only over HTTPS and on localhost. */
export function newId() {
  const digit = (/** @type {string} */ kind) => {
    const random = crypto.getRandomValues(new Uint8Array(1))[0];
    return (kind === "x" ? random % 16 : 8 + (random % 4)).toString(16);
  };
  return "xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx".replace(/[xy]/g, digit);
}

/** @param {string[]} path @param {Query} query */
export function apiUrl(path, query = {}, root = ROOT) {
  const url = new URL(`./${path.map(encodeURIComponent).join("/")}`, root);
  for (const [name, value] of Object.entries(query)) if (value != null) url.searchParams.set(name, String(value));
  return url;
}

/**
 * It goes to the language of the screen's view, unless `query.locale` names another, or is `null` for none.
 * @param {string} method @param {string[]} path @param {Query} query
 * @param {{body?: unknown, etag?: string, isNew?: boolean}} options With `isNew`, it fails if the target exists.
 * @returns {Promise<Reply>}
 */
export async function request(method, path, query = {}, { body, etag, isNew } = {}) {
  const { locale = new URLSearchParams(location.hash.split("?")[1]).get("locale"), ...parameters } = query;
  const url = apiUrl(path, parameters, locale ? new URL(`../${encodeURIComponent(locale)}/jsonapi/`, ROOT) : ROOT);
  const headers = new Headers({ Accept: MEDIA_TYPE, Authorization: `Bearer ${token.get()}` });
  if (body) headers.set("Content-Type", path[0] === "operations" ? ATOMIC : MEDIA_TYPE);
  if (etag) headers.set("If-Match", etag);
  if (isNew) headers.set("If-None-Match", "*");
  return send(url, { method, headers, body: body ? JSON.stringify(body) : undefined });
}

/** @param {URL} url @param {RequestInit} options @returns {Promise<any>} */
async function send(url, options) {
  const unreachable = () => {
    throw new ApiError(0, [{ detail: "The server cannot be reached." }]);
  };
  const response = await fetch(url, options).catch(unreachable);
  const isJson = /^application\/(vnd\.api\+)?json/.test(response.headers.get("Content-Type") ?? "");
  const reply = isJson ? parseJson(await response.text().catch(unreachable)) : {};
  if (response.ok) return { ...reply, etag: response.headers.get("ETag") };
  throw new ApiError(response.status, reply.errors ?? [{ detail: `The server answered ${response.status}.` }]);
}

/** Calls a route under `/auth`: by POST if there is a body. @param {string} route @param {unknown} [body] */
export function auth(route, body) {
  const headers = new Headers({ "Content-Type": "application/json" });
  if (route === "logout") headers.set("Authorization", `Bearer ${token.get()}`);
  return send(new URL(`../auth/${route}`, ROOT), {
    method: body ? "POST" : "GET",
    headers,
    body: JSON.stringify(body),
  });
}

/** @param {string[]} path @param {Query} query */
export function get(path, query = {}) {
  return request("GET", path, query);
}

/**
 * Sends a file's bytes. `fetch` cannot tell how far it has got, so this uses the older interface.
 * @param {Blob} bytes @param {string} filename @param {(share: number) => void} onProgress @param {AbortSignal} signal
 * @returns {Promise<Resource>}
 */
export function upload(bytes, filename, onProgress, signal) {
  const sender = new XMLHttpRequest();
  const name = encodeURIComponent(filename).replace(/['()*]/g, (it) => `%${it.charCodeAt(0).toString(16)}`);
  sender.open("POST", apiUrl(["system", "uploads"]));
  sender.setRequestHeader("Authorization", `Bearer ${token.get()}`);
  sender.setRequestHeader("Content-Type", "application/octet-stream");
  sender.setRequestHeader("Content-Disposition", `file; filename*=UTF-8''${name}`);
  sender.responseType = "json";
  sender.upload.onprogress = ({ loaded, total }) => onProgress(loaded / (total || 1));
  signal.onabort = () => sender.abort();
  return new Promise((resolve, reject) => {
    sender.onloadend = () => {
      const { status, response } = sender;
      const detail = status ? `The server answered ${status}.` : "The upload did not finish.";
      if (response?.data) resolve(response.data);
      else reject(new ApiError(status, response?.errors ?? [{ detail }]));
    };
    sender.send(bytes);
  });
}

/** The bytes of a file or a style. Only the end of the URL is used, since it may name the public host. @param {string} url */
export async function fetchFile(url) {
  const [path] = url.match(/files(\/[^/]+){2}\/[0-9a-f]{64}(\/[^/]+){1,2}$/) ?? [];
  const response = await fetch(new URL(`../${path}`, ROOT), { headers: { Authorization: `Bearer ${token.get()}` } });
  if (!response.ok) throw new ApiError(response.status, [{ detail: "The file cannot be read." }]);
  return response.blob();
}

/** @param {string} collection @param {Record<string, unknown>} attributes @param {string} [id] */
export function createSystem(collection, attributes, id) {
  const data = { type: `system--${collection}`, id, attributes };
  return request("POST", ["system", collection], {}, { body: { data } });
}

/** @param {string} collection @param {string} id @param {Record<string, unknown>} attributes */
export function changeSystem(collection, id, attributes) {
  const data = { type: `system--${collection}`, id, attributes };
  return request("PATCH", ["system", collection, id], {}, { body: { data } });
}

/** The cursor of a reply's next page. Links are not followed, since they may name the server's public host. @param {Reply} reply */
export function nextCursor(reply) {
  return reply.links.next ? new URL(reply.links.next.href).searchParams.get("page[after]") : null;
}
