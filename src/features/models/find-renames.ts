import type { Dialect } from '../../base/dialect';
import { InputError } from '../../base/errors';
import type { Run } from '../../context/run';
import { listSome } from '../../log/log';
import { partsOf, relationIn, type Schema, type SchemaObject, tablesIn } from '../../schema/schema';
import type { Mismatch } from './compare/mismatch';
import { columnIn, shownName, tableOf } from './compare/names';
import { ILLEGIBLE, isIllegible } from './compare/types';
import type { Comparison } from './comparison';
import { askUntil } from './questions';
import type { Rename } from './write/renames';

/**
 * A table, column or enum value that only the migrations have. Its `heirs` are those that only the models have, one of
 * which may be its new name.
 */
interface Candidate {
  built: SchemaObject;
  /** Set if the candidate is an enum value. `built` is then its column. */
  value?: string;
  /** How --rename may name it. */
  names: string[];
  heirs: SchemaObject[];
}

/**
 * Returns the renames that --rename names, or that the user confirms on the terminal. None is ever guessed.
 * @param accepted are the accepted mismatches, about which no question is asked.
 */
export async function findRenames(run: Run, comparison: Comparison, accepted: Mismatch[]): Promise<Rename[]> {
  const { built, models } = comparison;
  const { dialect } = run.settings.target;
  const given = new Set(run.settings.rename);
  const renames: Rename[] = [];
  const heirOf = new Map<SchemaObject, SchemaObject>();
  const taken = new Set<SchemaObject>();
  const isOpen = (object: SchemaObject): boolean =>
    !accepted.some((each) => each.built === object && each.drops && !each.model) &&
    !accepted.some((each) => each.model === object && !each.built);
  const possible: string[] = [];

  const settle = async ({ built, value, names, heirs: all }: Candidate): Promise<void> => {
    const heirs = all.filter((heir) => !taken.has(heir));
    const spellings = (heir: SchemaObject): string[] =>
      names.flatMap((name) => [heir.bare, shownName(heir)].map((to) => `${name}:${to}`));
    possible.push(...heirs.map((heir) => spellings(heir)[0]!));
    const named = heirs.find((heir) => spellings(heir).some((spelling) => given.delete(spelling)));
    const isPromised = (heir: SchemaObject): boolean => [...given].some((text) => text.endsWith(`:${heir.bare}`));
    const offered = heirs.filter((heir) => isOpen(heir) && !isPromised(heir));
    const isAsked = !named && run.ask && !run.settings.drop && offered.length > 0 && isOpen(built);
    const question = `Was ${names[0]} renamed? Type its new name (${offered.map(({ bare }) => bare).join(', ')}), or "no":`;
    const heir = isAsked
      ? await askUntil(run, question, (answer) =>
          answer === 'no' ? null : offered.find(({ bare }) => bare === answer),
        )
      : named;
    if (!heir) return;
    if (value !== undefined) refuseValueRename(built, value, heir.bare!, comparison, dialect);
    taken.add(heir);
    if (value === undefined) heirOf.set(built, heir);
    // On PostgreSQL the value belongs to the enum type, so it is renamed once however many columns have that type.
    const { enumType } = built.column ?? {};
    const isDone =
      value !== undefined &&
      enumType &&
      renames.some((each) => each.value === value && each.built.column?.enumType === enumType);
    if (!isDone) renames.push({ built, value, to: heir.bare! });
  };

  const onlyIn = (one: Schema, other: Schema): SchemaObject[] =>
    tablesIn(one).filter(({ name }) => !relationIn(other, name));
  for (const table of onlyIn(built, models)) {
    await settle({
      built: table,
      names: [shownName(table)],
      heirs: onlyIn(models, built).filter(({ schema }) => schema === table.schema),
    });
  }
  for (const table of tablesIn(built)) {
    const model = heirOf.get(table) ?? relationIn(models, table.name);
    if (!model) continue;
    const heirs = partsOf(models, model.name).filter(
      ({ column, bare }) => column && !columnIn(built, table.name, bare!, dialect),
    );
    for (const column of partsOf(built, table.name).filter(
      ({ column, bare }) => column && !columnIn(models, model.name, bare!, dialect),
    )) {
      await settle({ built: column, names: [model, table].map((each) => `${shownName(each)}.${column.bare}`), heirs });
    }
    for (const column of partsOf(built, table.name).filter(({ values }) => values)) {
      const wanted = heirOf.get(column) ?? columnIn(models, model.name, column.bare!, dialect);
      const newValues = wanted?.values?.filter((value) => !column.values!.includes(value)) ?? [];
      const heirs = newValues.map((value) => ({ ...wanted!, bare: value }));
      for (const value of heirs.length ? column.values!.filter((value) => !wanted!.values!.includes(value)) : []) {
        await settle({ built: column, value, names: [`${shownName(model)}.${wanted!.bare}.${value}`], heirs });
      }
    }
  }
  const [unused] = given;
  if (unused === undefined) return renames;
  throw new InputError(
    `--rename ${unused} does not name something that only the migrations have, and then something that only the models have.`,
    `Use the names that the database has, as in Users.old:new, OldTable:NewTable or Users.role.old:new.${possible.length ? ` Possible here: ${listSome(possible)}.` : ''}`,
  );
}

/** On PostgreSQL a value is renamed in every column of its type, so the models of them all have to agree. */
function refuseValueRename(
  column: SchemaObject,
  from: string,
  to: string,
  { built, models }: Comparison,
  dialect: Dialect,
): void {
  const refuse = (why: string, remedy: string): never => {
    throw new InputError(`The value ${JSON.stringify(from)} cannot be renamed, since ${why}.`, remedy);
  };
  if (isIllegible(column, dialect)) refuse(ILLEGIBLE, 'Write that migration by hand.');
  const { enumType } = column.column!;
  for (const other of enumType ? built.values() : []) {
    if (other === column || other.column?.enumType !== enumType || tableOf(built, other).kind !== 'table') continue;
    const values = columnIn(models, other.parent!, other.bare!, dialect)?.values;
    if (values?.includes(to) && !values.includes(from)) continue;
    refuse(
      `${shownName(tableOf(built, other))}.${other.bare} has the same type`,
      "Rename it in that column's model too, or write the migration by hand.",
    );
  }
}
