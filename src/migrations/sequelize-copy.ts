import { readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Sequelize } from 'sequelize';
import { versionSeenBy } from '../base/installed';
import { ignore, InputError } from '../base/errors';

export interface SequelizeCopy {
  Sequelize: typeof Sequelize;
  /** The prototype of all its connection managers. */
  connectionManager: object;
  /** Whether another version lies near the files, which Node's own `import` would find first. */
  isShadowed: boolean;
  /** The project's own version, where that is older than 6. */
  olderVersion?: number;
  /** Ends the redirection of `require('sequelize')`, and of this package's own name. */
  release(): void;
}

type Resolve = (request: string, parent?: { filename?: string }, ...rest: unknown[]) => string;
const loader = Module as unknown as { _resolveFilename: Resolve };

export const OWN_PACKAGE = 'sequelize-lockstep';
export const OWN_LIBRARY = join(__dirname, '..', 'library.js');

const SHARED_PACKAGE = /^(?:sequelize|umzug)(?:\/|$)/;

/** Gives the path for a module's name, or nothing to leave that to Node. */
type Redirection = (request: string) => string | undefined;
const redirections: Redirection[] = [];
let nodeResolve: Resolve;

/**
 * Picks the one Sequelize of a run: the project's if it has a version 6, else ours. Two copies would not know each
 * other's data types.
 */
export function chooseSequelize(migrationsDir: string, cwd: string): SequelizeCopy {
  const [nearFiles, nearCwd] = [migrationsDir, cwd].map((dir) => createRequire(join(dir, 'index.js')));
  const owner =
    [nearFiles, nearCwd].find((from) => versionSeenBy(from, 'sequelize')?.startsWith('6.')) ??
    createRequire(__filename);
  const asked = dependenciesIn(cwd);
  // The version that package.json asks for comes before the installed one. The installed copy may be Lockstep's own,
  // hoisted by npm, and an image may have the migrations but no node_modules.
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
  const isShadowed = owner !== nearFiles && versionSeenBy(nearFiles, 'sequelize') !== undefined;
  // A backfill imports sequelize-lockstep. In Lockstep's own image that package cannot be resolved from the migrations
  // folder, so the import is redirected to this copy.
  const lacksLockstep = versionSeenBy(nearFiles, OWN_PACKAGE) === undefined;
  const redirection: Redirection = (request) => {
    if (request === OWN_PACKAGE && lacksLockstep) return OWN_LIBRARY;
    return SHARED_PACKAGE.test(request) && owner !== nearFiles ? owner.resolve(request) : undefined;
  };
  return {
    Sequelize,
    connectionManager: (owner('sequelize/lib/dialects/abstract/connection-manager') as { prototype: object }).prototype,
    isShadowed,
    olderVersion: major && major < 6 ? major : undefined,
    release: owner === nearFiles && !lacksLockstep ? ignore : redirect(redirection),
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

function redirect(redirection: Redirection): () => void {
  if (redirections.push(redirection) === 1) {
    nodeResolve = loader._resolveFilename;
    let redirecting = false;
    loader._resolveFilename = (request, parent, ...rest) => {
      const resolveAsNode = (): string => nodeResolve.call(loader, request, parent, ...rest);
      if (redirecting || parent?.filename?.includes('node_modules')) return resolveAsNode();
      redirecting = true;
      let path: string | undefined;
      try {
        path = redirections.at(-1)!(request);
      } catch {
        // The request falls through to Node's own resolution, whose error says more.
      }
      redirecting = false;
      return path ?? resolveAsNode();
    };
  }
  return () => {
    redirections.splice(redirections.indexOf(redirection), 1);
    if (redirections.length === 0) loader._resolveFilename = nodeResolve;
  };
}
