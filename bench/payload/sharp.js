// `draw FILE` writes a stand-in for a 12-megapixel photograph. `FORMAT FILE` prints how many ms a style of it takes.
import { readFileSync } from "node:fs";
import sharp from "sharp";

const [task, file] = process.argv.slice(2);
sharp.cache(false);
if (task === "draw") {
  const raw = { width: 200, height: 150, channels: 3 };
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) % 128;
  const pixels = Uint8Array.from({ length: raw.width * raw.height * 3 }, () => 64 + random());
  await sharp(pixels, { raw }).resize(4000, 3000).jpeg({ quality: 90 }).toFile(file);
} else {
  const original = readFileSync(file);
  const make = () => sharp(original).rotate().resize(1200, 675).toFormat(task).toBuffer();
  await make();
  const started = performance.now();
  await make();
  console.log(performance.now() - started);
}
