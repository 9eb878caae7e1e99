import type * as Acorn from 'acorn';
import type * as EslintScope from 'eslint-scope';
import { requireInstalled } from '../base/installed';

// They are loaded on first use, because a run with nothing pending, or with only SQL files, reads no JavaScript.
let loadedAcorn: typeof Acorn | undefined;
let loadedEslintScope: typeof EslintScope | undefined;

export function acorn(): typeof Acorn {
  return (loadedAcorn ??= requireInstalled<typeof Acorn>('acorn'));
}

export function eslintScope(): typeof EslintScope {
  return (loadedEslintScope ??= requireInstalled<typeof EslintScope>('eslint-scope'));
}
