import type { NextConfig } from "next";

const config: NextConfig = {
  // This folder is a project of its own, inside Stemma's.
  outputFileTracingRoot: __dirname,
  eslint: { ignoreDuringBuilds: true },
};

export default config;
