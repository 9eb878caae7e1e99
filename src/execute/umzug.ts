import Module, { createRequire } from 'node:module';
import type { Umzug } from 'umzug';
import { requireInstalled } from '../base/installed';

const requireOurs = createRequire(__filename);

/**
 * Gives Umzug without its command line, whose packages take a fifth of a short run to load. While Umzug loads, a
 * stand-in has that module's place, and fetches the real one only if somebody asks for it.
 */
export function loadUmzug(): typeof Umzug {
  requireInstalled('umzug/package.json');
  const path = requireOurs.resolve('umzug/lib/cli');
  const exports = new Proxy({}, { get: (_, name) => Reflect.get(requireOurs(path) as object, name) as unknown });
  const standIn = Object.assign(new Module(path), { exports, loaded: true });
  requireOurs.cache[path] ??= standIn;
  try {
    return (requireOurs('umzug/lib/umzug') as { Umzug: typeof Umzug }).Umzug;
  } finally {
    if (requireOurs.cache[path] === standIn) delete requireOurs.cache[path];
  }
}
