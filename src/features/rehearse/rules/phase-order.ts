/**
 * In a deploy, a post-deploy file runs after the ordinary files that sort behind it. On a new database, and on a
 * developer's, it runs before them. Both orders must give the same result, unless `lockstep:needs` rules one out.
 */
import { listSome } from '../../../log/log';
import type { MigrationFile } from '../../../migrations/folder';
import { differences } from '../../../schema/differences';
import { bareOf, isUnique, labelOf, relationIn, type Schemas } from '../../../schema/schema';
import type { Facts } from '../../../sql/facts';
import { tokensOf } from '../../../sql/tokens';
import type { Dialect } from '../../../base/dialect';
import { type Finding, finding } from '../findings/findings';

const ANY = '*';

/** Columns by their table, all in lower case. */
type Columns = Map<string, Set<string>>;

/** What one file's `up` touched, from which to tell whether its order against another file matters. */
export class Footprint {
  /** `fills` has the columns that the file writes, and `reliesOn` those whose values can affect its result. */
  readonly fills: Columns = new Map();
  readonly reliesOn: Columns = new Map();
  /** The labels of the objects that it makes, changes or drops. */
  readonly changes = new Set<string>();

  noteQuery({ reads, writes, columns, assigns }: Facts): void {
    for (const { name } of writes) add(this.fills, name, assigns.length ? assigns : [ANY]);
    for (const { name } of [...reads, ...writes]) add(this.reliesOn, name, [...columns, ...assigns]);
  }

  /**
   * Changing a column, or adding a constraint or a unique index, always succeeds on the empty tables of a rehearsal. In
   * production the result depends on the rows, so the file counts as relying on those columns.
   */
  noteSchemas({ before, after }: Schemas, dialect: Dialect): void {
    for (const { object } of differences(before, after)) {
      this.changes.add(labelOf(object));
      const table = relationIn(before, object.parent ?? object.name);
      const [isOld, isKept] = [before, after].map((schema) => schema.has(labelOf(object)));
      if (!table) continue;
      if (object === table && !isKept) add(this.reliesOn, bareOf(table), [ANY]);
      if (object.column && isOld) add(this.reliesOn, bareOf(table), [bareOf(object)]);
      if (isKept && (object.kind === 'constraint' || (object.kind === 'index' && isUnique(object)))) {
        add(this.reliesOn, bareOf(table), tokensOf(object.definition, dialect));
      }
    }
  }

  /** A table whose rows the other file writes, and this one relies on. */
  sharedWith({ fills }: Footprint): string | undefined {
    const overlaps = ([table, filled]: [string, Set<string>]): boolean => {
      const used = [...(this.reliesOn.get(table) ?? [])];
      return used.some((column) => column === ANY || filled.has(ANY) || filled.has(column));
    };
    return [...fills].find(overlaps)?.[0];
  }
}

function add(columns: Columns, table: string, names: readonly string[]): void {
  const key = table.toLowerCase();
  columns.set(key, new Set([...(columns.get(key) ?? []), ...names]));
}

/** @param effect goes on from "In a deploy, X runs before the post-deploy Y". */
export function phaseOrderFinding(file: MigrationFile, overtaken: MigrationFile[], effect: string): Finding {
  const names = listSome(overtaken.map(({ name }) => name));
  return finding(
    'phase-order',
    file.name,
    `In a deploy, ${file.name} can run before the post-deploy ${names}, ${effect}`,
    `Make it a post-deploy file too. Or ship it in a later release, with the comment: lockstep:needs ${overtaken.at(-1)!.stem}`,
  );
}
