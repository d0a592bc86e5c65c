// Reads JSON so that writing it again changes nothing.

/** JavaScript puts keys that are whole numbers first, in numeric order. While parsing, this mark hides them. */
const MARK = "\0";
const NUMERIC_KEY = /([{,]\s*")(\d+"\s*:)/g;

/** @param {Record<string, unknown>} marked @returns {object} One that lists its keys in their order, unmarked. */
function inOrder(marked) {
  const entries = Object.entries(marked).map(([key, value]) => [key.replace(MARK, ""), value]);
  return new Proxy(Object.fromEntries(entries), { ownKeys: () => [...new Set(entries.map(([key]) => String(key)))] });
}

/** Like JSON.parse, but numbers keep their digits and keys their order. @param {string} text */
export function parseJson(text) {
  const { rawJSON } = /** @type {any} */ (JSON);
  /** @type {(key: string, value: any, context?: {source: string}) => any} */
  const revive = (_, value, context) => {
    if (typeof value === "number") return context && String(value) !== context.source ? rawJSON(context.source) : value;
    const isObject = value !== null && typeof value === "object" && !Array.isArray(value);
    return isObject && Object.keys(value).some((key) => key.startsWith(MARK)) ? inOrder(value) : value;
  };
  const marked = text.replace(NUMERIC_KEY, "$1\\u0000$2");
  // So that an error names a place in the text as it was written.
  if (marked !== text) JSON.parse(text);
  return JSON.parse(marked, revive);
}
