// A browser's controls respell what they show. These put an edit back into the stored value's own spelling.
import { localInput } from "./widgets.js";

/** A textarea gives every line end as LF. Each line gets back the one it had. @param {string} typed @param {string} stored */
export function withLineEnds(typed, stored) {
  if (!stored.includes("\r")) return typed;
  const before = [...stored.matchAll(/([^\r\n]*)(\r\n|\r|\n)/g)].map(([, line, end]) => ({ line, end }));
  const count = (/** @type {string} */ end) => before.filter((it) => it.end === end).length;
  const usual = ["\r\n", "\n", "\r"].reduce((best, end) => (count(end) > count(best) ? end : best));
  /** @type {Map<string, string[]>} */
  const endsByLine = new Map();
  for (const { line, end } of before) endsByLine.get(line)?.push(end) ?? endsByLine.set(line, [end]);
  const lines = typed.split("\n");
  const last = lines.pop();
  /** @type {(line: string, index: number) => string} */
  const endOf = (line, index) =>
    lines.length === before.length ? before[index].end : (endsByLine.get(line)?.shift() ?? usual);
  return lines.map((line, index) => line + endOf(line, index)).join("") + last;
}

/**
 * The instant of a `datetime-local` control, with the stored one's offset and fraction of a second.
 * @param {string} typed @param {string} stored
 */
export function withOffset(typed, stored) {
  const parts = stored.match(/^.{10}(.).{8}(\.\d+)?(z|([+-])(\d\d):(\d\d))$/i);
  if (!parts) return new Date(typed).toISOString();
  const [, separator, fraction = "", zone, sign, hours = "0", minutes = "0"] = parts;
  // When clocks go back, an hour happens twice. Moving the stored instant by what was typed stays in its own one.
  const start = new Date(stored);
  const step = Date.parse(`${typed}Z`) - Date.parse(`${localInput(start)}Z`);
  const moved = new Date(start.getTime() + step);
  const instant = Date.parse(`${localInput(moved)}Z`) === Date.parse(`${typed}Z`) ? moved : new Date(typed);
  const offset = (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60000;
  return new Date(instant.getTime() + offset).toISOString().slice(0, 19).replace("T", separator) + fraction + zone;
}
