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
    return this.tables.filter(({ bare }) => names.includes(bare!.toLowerCase()));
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
      if (/^delete from \S+$/.test(part.code)) {
        this.namedBy(part)
          .slice(0, 1)
          .forEach((table) => this.emptied(table));
      }
    }
  }

  protected emptied(table: SchemaObject, what = 'All rows of the'): void {
    const remedy = `Delete only the rows that are meant, with queryInterface.bulkDelete('${table.bare}', where).`;
    this.add('data-loss', labelOf(table), `${what} ${labelOf(table)} were deleted.`, remedy);
  }

  /** It was dropped under the name that it had before the file. */
  protected dropped(table: SchemaObject, column?: string): void {
    const wasCopied = this.copies.some(
      (part) =>
        this.namedBy(part).includes(table) &&
        (!column || part.names.includes(column.toLowerCase()) || /select \S*\*/.test(part.code)),
    );
    const isIt = ({ kind, parent, bare }: SchemaObject): boolean =>
      kind === 'column' && parent === table.name && bare!.toLowerCase() === column!.toLowerCase();
    const object = column ? [...this.before.values()].find(isIt) : table;
    if (object && !wasCopied && table.kind === 'table') this.destroyed.push(labelOf(object));
  }

  protected heldOverWrites(table: SchemaObject, lock: string, remedy: string): void {
    const message = `Rows were changed while ${table.name} was under ${lock}, which stalls its users until that ends.`;
    this.add('lock-held-over-writes', labelOf(table), message, remedy);
  }
}
