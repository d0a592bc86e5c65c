import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

export default [
  { ignores: ["target", "fuzz/target", ".venv", "**/.next", "**/next-env.d.ts"] },
  js.configs.recommended,
  ...typescript.configs.recommended.map((config) => ({ ...config, files: ["**/*.{ts,tsx}"] })),
  { files: ["src/console/**", "tests/browser/**"], languageOptions: { globals: globals.browser } },
  { files: ["*.js", "tests/**", "bench/**"], languageOptions: { globals: globals.node } },
];
