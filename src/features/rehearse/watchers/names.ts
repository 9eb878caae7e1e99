import { type Part, tablesNamedIn } from '../statements/part';
import { bareOf, partsOf, type Schema, type SchemaObject, tablesIn } from '../../../schema/schema';

/** Follows the watched tables and their columns through a file's renames. Names are in lower case. */
export class Names {
  /** All the names that each object has had, in order. The last name of a dropped object is "". */
  private readonly renamings = new Map<SchemaObject, string[]>();

  constructor(
    private readonly before: Schema,
    private readonly tables: SchemaObject[],
  ) {}

  of(object: SchemaObject): string[] {
    return this.renamings.get(object) ?? [bareOf(object)];
  }

  tablesOf(part: Part): SchemaObject[] {
    return this.tablesAmong(tablesNamedIn(part));
  }

  tablesAmong(names: string[]): SchemaObject[] {
    return this.tables.filter((table) => this.of(table).some((name) => names.includes(name)));
  }

  columnsOf(table: SchemaObject): SchemaObject[] {
    return partsOf(this.before, table.name, 'column');
  }

  /** The table, or the column of one, that goes by this name now. */
  called(name: string, table?: SchemaObject): SchemaObject | undefined {
    const among = table ? this.columnsOf(table) : this.tables;
    return among.find((object) => this.of(object).at(-1) === name.toLowerCase());
  }

  renamed(object: SchemaObject | undefined, name: string): void {
    if (object) this.renamings.set(object, [...this.of(object), name.toLowerCase()]);
  }

  /** The tables and columns that were renamed and still exist. */
  moved(): SchemaObject[] {
    return [...this.renamings.keys()].filter((object) => !['', bareOf(object)].includes(this.of(object).at(-1)!));
  }

  tableOf(object: SchemaObject): SchemaObject {
    return this.tables.find(({ name }) => name === (object.parent ?? object.name))!;
  }

  /** For a renamed table or column: the other existing one that was renamed to its old name, as in a swap. */
  takerOf(object: SchemaObject): SchemaObject | undefined {
    if (!this.moved().includes(object)) return undefined;
    const taker = this.called(bareOf(object), object.parent ? this.tableOf(object) : undefined);
    return taker && this.renamings.has(taker) ? taker : undefined;
  }

  /**
   * Maps each table, column and partition to its heir: the object that holds its data after the file. The heir of a
   * dropped object is the new one of the same name, if there is one.
   */
  heirs(after: Schema): Map<SchemaObject, SchemaObject> {
    const heirs = new Map<SchemaObject, SchemaObject>();
    const candidates = tablesIn(after);
    const named = (object: SchemaObject, among: SchemaObject[]): SchemaObject | undefined =>
      among.find((each) => bareOf(each) === (this.of(object).at(-1) || bareOf(object)));
    for (const table of this.tables.filter(({ kind }) => kind === 'table')) {
      const heir =
        candidates.find(({ id }) => id && id === table.id) ??
        (this.moved().includes(table) ? named(table, candidates) : after.get(`table ${table.name}`));
      if (!heir) continue;
      heirs.set(table, heir);
      for (const kind of ['column', 'partition']) {
        const parts = partsOf(after, heir.name, kind);
        for (const part of partsOf(this.before, table.name, kind)) {
          const found = named(part, parts);
          if (found) heirs.set(part, found);
        }
      }
    }
    return heirs;
  }
}
