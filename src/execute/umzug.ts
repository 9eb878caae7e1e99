import Module, { createRequire } from 'node:module';
import type { Umzug } from 'umzug';
import { requireInstalled } from '../base/installed';

const { cache, resolve } = createRequire(__filename);

/**
 * Gives Umzug without its command line, whose packages take a fifth of a short run to load. While Umzug loads, a
 * stand-in has that module's place, and fetches the real one only if somebody asks for it.
 */
export function loadUmzug(): typeof Umzug {
  requireInstalled('umzug/package.json');
  const path = resolve('umzug/lib/cli');
  const standIn = Object.assign(new Module(path), { loaded: true });
  const leave = (): boolean => cache[path] === standIn && delete cache[path];
  const fromRealOne = (_: object, name: string): unknown => {
    leave();
    return requireInstalled<Record<string, unknown>>(path)[name];
  };
  standIn.exports = new Proxy({}, { get: fromRealOne });
  cache[path] ??= standIn;
  try {
    return requireInstalled<{ Umzug: typeof Umzug }>('umzug/lib/umzug').Umzug;
  } finally {
    leave();
  }
}
