import { createRequire } from 'node:module';
import type * as Acorn from 'acorn';
import type * as EslintScope from 'eslint-scope';

// They are loaded on first use, because a run with nothing pending, or with only SQL files, reads no JavaScript.
const requireOurs = createRequire(__filename);
let loadedAcorn: typeof Acorn | undefined;
let loadedEslintScope: typeof EslintScope | undefined;

export function acorn(): typeof Acorn {
  return (loadedAcorn ??= requireOurs('acorn') as typeof Acorn);
}

export function eslintScope(): typeof EslintScope {
  return (loadedEslintScope ??= requireOurs('eslint-scope') as typeof EslintScope);
}
