import { InputError } from '../base/errors';
import type { Log } from '../log/log';

/**
 * How Lockstep and other tools name undo files. `undo` matches such a file, and `up` the migration that it reverts. The
 * two are a pair if their patterns capture the same text. `isCertain` is false if an ordinary migration could have such
 * a name too.
 */
const CONVENTIONS = [
  // Lockstep and golang-migrate; yoyo.
  { undo: /^(.+)\.(?:down|rollback|undo|revert)\.sql$/i, up: /^(.+?)(?:\.up|\.do)?\.sql$/i, isCertain: true },
  // Postgrator.
  { undo: /^([^.]+)\.undo\..+\.sql$/i, up: /^([^.]+)\.do\.(?:.+\.)?sql$/i, isCertain: true },
  // Flyway.
  { undo: /^U([\d._]*\d)__.*\.sql$/, up: /^V([\d._]*\d)__.*\.sql$/, isCertain: true },
  // db-migrate, and files named by hand. These are uncertain, since 5_scale_down.sql may be an ordinary migration.
  { undo: /^(.+)[-_](?:down|rollback|undo|revert)\.sql$/i, up: /^(.+?)(?:[-_]up)?\.sql$/i, isCertain: false },
  {
    undo: /^(v?\d+)[-_](?:down|rollback|undo|revert)[-_].+\.sql$/i,
    up: /^(v?\d+)[-_]up[-_].+\.sql$/i,
    isCertain: false,
  },
];
const VERSION = /^\D?\d[\d._]*(?<=\d)/;

/** Finds the undo files among a folder's names. Gives each by the name of the migration that it reverts. */
export function pairUndoFiles(names: string[], dir: string, log: Log): Map<string, string> {
  const sqlNames = names.filter((name) => name.endsWith('.sql'));
  const pairs = new Map<string, string>();
  const undos = new Map(
    sqlNames.flatMap((name) => {
      const convention = CONVENTIONS.find(({ undo }) => undo.test(name));
      return convention ? [[name, convention] as const] : [];
    }),
  );
  const ups = sqlNames.filter((name) => !undos.has(name));
  const indexes = new Map<RegExp, Map<string | undefined, string>>();
  const findBy = (pattern: RegExp, key: string | undefined): string | undefined => {
    if (!indexes.has(pattern)) indexes.set(pattern, new Map(ups.map((up) => [pattern.exec(up)?.at(-1), up])));
    return key && indexes.get(pattern)!.get(key);
  };

  const loners: string[] = [];
  for (const [name, { undo, up, isCertain }] of undos) {
    // Two files with one version are a pair even where their descriptions differ.
    const sameVersion = findBy(VERSION, VERSION.exec(name)?.[0]);
    const sameKey = findBy(up, undo.exec(name)![1]);
    const partner = sameKey ?? (/[-_.](?:up|do)\./i.test(sameVersion ?? '') ? sameVersion : undefined);
    if (partner && !isCertain && !sameKey) {
      log.warn('files.passed-over', `Taking ${name} for the undo of ${partner}. If it is not, rename it.`, {
        files: [name],
      });
    }
    if (partner && !pairs.has(partner)) pairs.set(partner, name);
    else if (isCertain || partner || ups.some((other) => /\d.*[-_]up\.sql$/i.test(other) && pairs.size > 0)) {
      loners.push(name);
    }
  }
  const [loner] = loners;
  if (!loner) return pairs;
  const expected = loner.endsWith('.down.sql') ? loner.replace(/down\.sql$/, 'up.sql') : 'migration of its own';
  throw new InputError(
    `${loner} in ${dir} is named like an undo, but has no ${expected} beside it.`,
    'Add that file, or remove this one. If it is a migration itself, rename it.',
  );
}

/**
 * If the name gives a file a special role in Flyway, returns that role. Such a file is not meant to be run once, in
 * name order, as Lockstep would run it.
 */
export function flywayRole(name: string): string | undefined {
  if (/^R__/.test(name)) return 'a repeatable migration';
  if (/^B[\d._]+__/.test(name)) return 'a baseline';
  return /^(?:before|after)(?:Each)?(?:Migrate|Undo|Clean|Info|Validate|Baseline|Repair)\w*\.sql$/.test(name)
    ? 'a callback'
    : undefined;
}
