// eslint-disable-next-line @typescript-eslint/no-require-imports -- An application's bundler follows only a plain require.
const manifest = require('../../package.json') as { version: string; dependencies: Record<string, string> };

export const { version, dependencies } = manifest;
