import js from "@eslint/js";

const inBrowser = ["document", "DOMParser", "fetch", "FormData", "location", "setTimeout", "window"];

export default [
  js.configs.recommended,
  {
    files: ["browser*.mjs", "console.js"],
    languageOptions: { globals: Object.fromEntries(inBrowser.map((name) => [name, "readonly"])) },
  },
];
