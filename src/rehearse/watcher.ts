import type { Observer } from '../run/companion';
import { type Finding, finding, type Rule } from './findings';
import { movesRows, type Part } from './parts';
import { labelOf, type Schema, type SchemaObject } from './schema';

/** Goes along with one `up`, and finds what it does to the tables that production has. */
export abstract class Watcher {
  /** The strongest lock on each, where the server shows it. */
  readonly locks: Record<string, string> = {};
  /** The time that the looking took, which is not the migration's. */
  overheadMs = 0;
  abstract readonly observe: Observer;
  private readonly found = new Map<string, Finding>();
  /** The statements so far that may have copied rows to safety. */
  private readonly copies: Part[] = [];
  private readonly destroyed: string[] = [];
  /** The names that a renamed table or column has had, in lower case. One that is dropped ends on "". */
  private readonly renamings = new Map<SchemaObject, string[]>();

  constructor(
    protected readonly before: Schema,
    protected readonly tables: SchemaObject[],
  ) {}

  findings(after: Schema): Finding[] {
    for (const label of this.destroyed.filter((each) => after.has(each))) {
      const { kind, column } = this.before.get(label)!;
      const remedy =
        kind === 'column'
          ? 'Use changeColumn, or add a new column and copy the values before removeColumn.'
          : 'Change it with addColumn and changeColumn, or copy its rows before dropTable.';
      if (!column?.isGenerated) {
        this.add('data-loss', label, `The ${label} was dropped and made again, so its data is gone.`, remedy);
      }
    }
    return [...this.found.values()];
  }

  protected add(...[rule, object, ...rest]: Parameters<typeof finding>): void {
    this.found.set(rule + object, finding(rule, object, ...rest));
  }

  protected has(rule: Rule, object: string): boolean {
    return this.found.has(rule + object);
  }

  protected namedBy({ names }: Pick<Part, 'names'>): SchemaObject[] {
    return this.tables.filter((table) => this.namesOf(table).some((name) => names.includes(name)));
  }

  /** The table, or the column of one, that goes by this name now. */
  protected called(name: string, table?: SchemaObject): SchemaObject | undefined {
    const among = table
      ? [...this.before.values()].filter(({ kind, parent }) => kind === 'column' && parent === table.name)
      : this.tables;
    return among.find((object) => this.namesOf(object).at(-1) === name.toLowerCase());
  }

  protected renamed(object: SchemaObject | undefined, name: string): void {
    if (object) this.renamings.set(object, [...this.namesOf(object), name.toLowerCase()]);
  }

  private namesOf(object: SchemaObject): string[] {
    return this.renamings.get(object) ?? [object.bare!.toLowerCase()];
  }

  /** Whether it goes through rows of production's. */
  protected isHeavy(part: Part): boolean {
    return movesRows(part) && this.namedBy(part).length > 0;
  }

  /** To be told of each statement that ran, before what it destroyed. */
  protected noteRows(parts: Part[]): void {
    const firstDrop = parts.findIndex(({ code }) => /\bdrop\b/.test(code));
    for (const [at, part] of parts.entries()) {
      const isRead = /^select\b(?! count\b)/.test(part.code);
      if ((isRead || (movesRows(part) && !part.code.startsWith('delete'))) && (firstDrop < 0 || at < firstDrop)) {
        this.copies.push(part);
      }
      if (/^delete from \S+(?: where (?:true|1 ?= ?1))?$/.test(part.code)) {
        this.namedBy(part)
          .slice(0, 1)
          .forEach((table) => this.emptied(table));
      }
    }
  }

  protected emptied(table: SchemaObject, what = 'All rows of the'): void {
    const remedy = 'Delete only the rows that are meant, by giving bulkDelete a condition.';
    this.add('data-loss', labelOf(table), `${what} ${labelOf(table)} were deleted.`, remedy);
  }

  protected dropped(table: SchemaObject, object: SchemaObject | undefined): void {
    if (!object || table.kind !== 'table') return;
    const isTaken = ({ names, code }: Part): boolean =>
      this.namesOf(object).some((name) => names.includes(name)) || /select \S*\*/.test(code);
    if (!this.copies.some((part) => this.namedBy(part).includes(table) && isTaken(part))) {
      this.destroyed.push(labelOf(object));
    }
    this.renamed(object, '');
  }

  protected heldOverWrites(table: SchemaObject, lock: string, remedy: string): void {
    const message = `Rows were changed, copied or checked while ${table.name} was under ${lock}, which stalls its users until that ends.`;
    this.add('lock-held-over-writes', labelOf(table), message, remedy);
  }
}
