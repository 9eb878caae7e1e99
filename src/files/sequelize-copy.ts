import Module, { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Sequelize } from 'sequelize';
import { ignore } from '../base/errors';

export interface SequelizeCopy {
  Sequelize: typeof Sequelize;
  /** Whether another version lies near the files, which Node's own `import` would find first. */
  isShadowed: boolean;
  /** Ends the redirection of `require('sequelize')`. */
  release(): void;
}

type Resolve = (request: string, parent?: { filename?: string }, ...rest: unknown[]) => string;
const loader = Module as unknown as { _resolveFilename: Resolve };

const SHARED_PACKAGE = /^(?:sequelize|umzug)(?:\/|$)/;
const redirections: NodeJS.Require[] = [];
let nodeResolve: Resolve;

/**
 * Picks the one Sequelize of a run: the project's if it has a version 6, else ours. Two copies would not know each
 * other's data types.
 */
export function chooseSequelize(migrationsDir: string, cwd: string): SequelizeCopy {
  const [nearFiles, nearCwd] = [migrationsDir, cwd].map((dir) => createRequire(join(dir, 'index.js')));
  const owner = [nearFiles, nearCwd].find((from) => versionSeenBy(from)?.startsWith('6.')) ?? createRequire(__filename);
  const Sequelize = owner('sequelize') as SequelizeCopy['Sequelize'];
  const isShadowed = owner !== nearFiles && versionSeenBy(nearFiles) !== undefined;
  return { Sequelize, isShadowed, release: owner === nearFiles ? ignore : redirectTo(owner) };
}

function versionSeenBy(from: NodeJS.Require | undefined): string | undefined {
  try {
    return (from?.('sequelize/package.json') as { version: string }).version;
  } catch {
    return undefined;
  }
}

function redirectTo(owner: NodeJS.Require): () => void {
  if (redirections.push(owner) === 1) {
    nodeResolve = loader._resolveFilename;
    let redirecting = false;
    loader._resolveFilename = (request, parent, ...rest) => {
      const resolveAsNode = (): string => nodeResolve.call(loader, request, parent, ...rest);
      if (redirecting || !SHARED_PACKAGE.test(request) || parent?.filename?.includes('node_modules')) {
        return resolveAsNode();
      }
      redirecting = true;
      try {
        return redirections.at(-1)!.resolve(request);
      } catch {
        return resolveAsNode();
      } finally {
        redirecting = false;
      }
    };
  }
  return () => {
    redirections.splice(redirections.indexOf(owner), 1);
    if (redirections.length === 0) loader._resolveFilename = nodeResolve;
  };
}
