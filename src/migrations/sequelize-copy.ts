import { readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Sequelize } from 'sequelize';
import { ignore, InputError } from '../base/errors';

export interface SequelizeCopy {
  Sequelize: typeof Sequelize;
  /** The prototype of all its connection managers. */
  connectionManager: object;
  /** Whether another version lies near the files, which Node's own `import` would find first. */
  isShadowed: boolean;
  /** The project's own version, where that is older than 6. */
  olderVersion?: number;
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
  const asked = dependenciesIn(cwd);
  // As package.json asks, since npm may have hoisted our own copy, and an image may have only the migrations.
  const asksFor = (name: string): number | undefined => majorOf(/^[~^=v]?\d.*/.exec(asked[name] ?? '')?.[0]);
  const versionOf = (name: string): number | undefined =>
    asksFor(name) ?? majorOf(versionSeenBy(nearFiles, name) ?? versionSeenBy(nearCwd, name));
  const major = versionOf('sequelize');
  const isOn7 =
    major === 7 ||
    (asksFor('@sequelize/core') && !asksFor('sequelize')) ||
    (major !== 6 && versionOf('@sequelize/core'));
  if (isOn7) throw forSequelize7();
  const Sequelize = owner('sequelize') as SequelizeCopy['Sequelize'];
  const isShadowed = owner !== nearFiles && versionSeenBy(nearFiles) !== undefined;
  return {
    Sequelize,
    connectionManager: (owner('sequelize/lib/dialects/abstract/connection-manager') as { prototype: object }).prototype,
    isShadowed,
    olderVersion: major && major < 6 ? major : undefined,
    release: owner === nearFiles ? ignore : redirectTo(owner),
  };
}

export function forSequelize7(): InputError {
  return new InputError(
    'These migrations are for Sequelize 7, and Lockstep runs them on Sequelize 6.',
    'Keep your present runner for this project.',
  );
}

export function dependenciesIn(cwd: string): Record<string, string> {
  try {
    const manifest = JSON.parse(readFileSync(join(cwd, 'package.json'), 'utf8')) as Record<
      string,
      Record<string, string>
    >;
    return { ...manifest.devDependencies, ...manifest.dependencies };
  } catch {
    return {};
  }
}

function majorOf(version = ''): number | undefined {
  return Number(/\d+/.exec(version)?.[0]) || undefined;
}

function versionSeenBy(from: NodeJS.Require | undefined, name = 'sequelize'): string | undefined {
  try {
    return (from?.(`${name}/package.json`) as { version: string }).version;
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
