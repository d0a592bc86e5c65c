import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target", "fuzz/target", ".venv"] },
  js.configs.recommended,
  { files: ["src/console/**", "tests/browser/**"], languageOptions: { globals: globals.browser } },
  { files: ["*.js", "tests/**", "bench/**"], languageOptions: { globals: globals.node } },
];
