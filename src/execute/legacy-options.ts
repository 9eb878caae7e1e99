import type { SequelizeCopy } from '../migrations/sequelize-copy';
import type { Run } from '../context/run';

const RENAMED = { indexName: 'name', indicesType: 'type', indexType: 'using' };

type Plain = Record<string | symbol, unknown>;

/**
 * Translates Sequelize 3's index options. Sequelize 6 silently ignores them, so that an index with `indicesType:
 * 'UNIQUE'` would not be unique.
 */
export function moderniseIndexOptions(given: unknown, copy: SequelizeCopy, run: Run, migration: string): unknown {
  const { settings, log } = run;
  if (!isPlain(given)) return given;
  const options = { ...given };
  const spellings = new Set<string>();

  for (const [old, modern] of Object.entries(RENAMED)) {
    if (!options[old]) continue;
    options[modern] ??= options[old];
    spellings.add(`${old} is now ${modern}`);
  }

  const operators = (copy.Sequelize as unknown as { Op: Record<string, symbol> }).Op;
  const translate = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(translate);
    if (!isPlain(value)) return value;
    const entries = Reflect.ownKeys(value).map((key) => {
      const name = typeof key === 'string' && key.startsWith('$') ? key.slice(1) : '';
      if (!Object.hasOwn(operators, name)) return [key, translate(value[key])];
      spellings.add(`$${name} is now [Op.${name}]`);
      return [operators[name], translate(value[key])];
    });
    return Object.fromEntries(entries);
  };
  if (options.where) options.where = translate(options.where);

  if (spellings.size === 0) return given;
  const applies = settings.legacyOptions === 'apply';
  const effect = applies
    ? 'Applied as meant, which Sequelize 5 and 6 would not do'
    : 'Left to Sequelize 6, which does not know them';
  log.warn('legacy-option', `${migration} gives addIndex old options: ${[...spellings].join(', ')}. ${effect}.`, {
    migration,
  });
  if (applies && (copy.olderVersion ?? 6) >= 5) noteDeparture(run, migration);
  return applies ? options : given;
}

/** Notes the file for the summary at the run's end, since one warning among hundreds of lines is easily missed. */
export function noteDeparture({ outcome }: Run, migration: string): void {
  outcome.legacyOptions = [...new Set([...(outcome.legacyOptions ?? []), migration])];
}

function isPlain(value: unknown): value is Plain {
  return typeof value === 'object' && value !== null && (value.constructor?.name ?? 'Object') === 'Object';
}
