import { fileURLToPath } from 'node:url';
import { fieldOf, InputError } from '../base/errors';
import { OPTIONS } from '../config/definitions';
import { likelyName } from '../config/environment';
import type { Options } from './library-types';

export const OPTION_NAMES = ['url', ...Object.keys(OPTIONS)];
const OTHER_NAMES: Record<string, string> = { migrationsPath: 'dir', databaseUrl: 'url' };

/** Checks the options at run time, since no compiler checks them for a caller that is written in JavaScript. */
export function checkOptions(options: unknown): Options {
  if (typeof options !== 'object' || options === null) {
    throw new InputError('The options are not an object.', 'Give them by name, as in undo({ name }).');
  }
  const { logger, signal } = options as Options;
  if (logger && typeof fieldOf(logger, 'info') !== 'function') {
    throw new InputError('The option "logger" is no logger.', 'Give console, or an object with its four levels.');
  }
  if (signal && typeof fieldOf(signal, 'addEventListener') !== 'function') {
    throw new InputError('The option "signal" is no AbortSignal.', "Give the controller's signal.");
  }
  return { ...options, logger: logger || undefined };
}

export function flagsOf(options: object): Record<string, string> {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given.map(([name, value]) => [name, textOf(name, value)]));
}

function textOf(name: string, value: unknown): string {
  if (!OPTION_NAMES.includes(name)) {
    const likely = OTHER_NAMES[name] ?? likelyName(name, OPTION_NAMES);
    throw new InputError(`There is no option "${name}".`, likely ? `Did you mean "${likely}"?` : 'Check its spelling.');
  }
  if (value === '' || value === null) {
    throw new InputError(`The option "${name}" is empty.`, 'Give it a value, or leave it out.');
  }
  // Commas are escaped, since each item of an array is one name or pattern. The result goes through this function
  // again, so that an empty array is refused as empty. Otherwise it would start a run without tenants.
  if (Array.isArray(value) && ['tenants', 'canary'].includes(name)) {
    return textOf(name, value.map((item) => String(item).replaceAll(',', '\\,')).join('\n'));
  }
  if (value instanceof URL && value.protocol === 'file:') return fileURLToPath(value);
  const text = (value as string).toString();
  if (text !== '[object Object]') return text;
  throw new InputError(`The option "${name}" takes no object.`, 'Give the database as "url", or a config by its path.');
}
