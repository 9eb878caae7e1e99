import type { Names } from './names';
import { movesRows, type Part } from '../statements/parts';
import { bareOf, labelOf, type Schema, type SchemaObject } from '../catalog/schema';

const SELECTS_ALL = /(?:select|distinct(?: on ?\(.*?\))?|[,.]) ?\*/;
const TAKES_NO_ROWS = /\b(?:with no data|limit 0|where (?:false|0|1 ?= ?[02]|0 ?= ?1))$/;
const SETS_ONE_COLUMN = /^update [^\s.]+ set (?!.*, ?\S+ ?=)/;
const BEFORE_TARGET = /^(?:create|temp|temporary|unlogged|table|if|not|exists|insert|ignore|replace|into)$/;

/** A statement that may have taken data to safety, though not that of what it `overwrites`. */
interface Copy extends Part {
  overwrites: (SchemaObject | undefined)[];
}

/** The name of the table or column that it fills, where that is plain to see. */
function destinationOf({ code, names }: Part): string | undefined {
  if (SETS_ONE_COLUMN.test(code)) return names[3];
  const isUnqualified = /^(?:create (?:\w+ )?table|insert|replace)\b[^.]*?\bselect\b/.test(code);
  return isUnqualified ? names.find((name) => !BEFORE_TARGET.test(name)) : undefined;
}

/** The data that one direction of a file takes to safety, and what it drops without that. */
export class Copies {
  private readonly copies: Copy[] = [];
  /** Those that came behind a DROP in their query, and so too late for what it dropped. */
  private readonly lateCopies: Copy[] = [];
  /** By the name of what they filled, as long as nothing has used that. */
  private readonly unused = new Map<string, Copy>();
  /** With the number of copies that came before each. */
  private readonly drops = new Map<SchemaObject, number>();

  constructor(private readonly names: Names) {}

  note(parts: Part[]): void {
    const firstDrop = parts.findIndex(({ code }) => /\bdrop\b/.test(code));
    for (const [at, part] of parts.entries()) {
      const isRead = /^select\b(?! count\b)|\battach partition\b/.test(part.code);
      const onlyDrops = /\bdrop\b/.test(part.code) && !/\b(?:rename|change|using)\b/.test(part.code);
      if (!onlyDrops) for (const name of part.names) this.unused.delete(name);
      if ((isRead || (movesRows(part) && !part.code.startsWith('delete'))) && !TAKES_NO_ROWS.test(part.code)) {
        // Within a query of several statements, the names may not be up to date.
        const overwrites = parts.length === 1 ? this.targetsOf(part) : [];
        const copy = { ...part, overwrites };
        (firstDrop < 0 || at < firstDrop ? this.copies : this.lateCopies).push(copy);
        const destination = destinationOf(part);
        if (destination) this.unused.set(destination, copy);
      }
    }
  }

  noteDrop(object: SchemaObject): void {
    this.drops.set(object, this.copies.length);
  }

  has(object: SchemaObject): boolean {
    return this.isCopied(object, [...this.copies, ...this.lateCopies]);
  }

  /** The labels of what it wrote elsewhere, and a later file of the branch may therefore replace. */
  labels(): string[] {
    const writes = [...new Map(this.copies.filter(movesRows).map((copy) => [copy.names.join(), copy])).values()];
    const ofRows = writes.filter(({ code }) => !code.startsWith('update'));
    return [...new Set(writes.flatMap((copy) => this.names.tablesOf(copy)))]
      .flatMap((table) => [table, ...this.names.columnsOf(table)])
      .filter((object) => this.isCopied(object, object.column ? writes : ofRows))
      .map(labelOf);
  }

  /** A copy saves nothing if it is itself gone by the end, unused. */
  destroyed(atEnd: Schema): Set<SchemaObject> {
    const left = new Set([...atEnd.values()].filter(({ kind, column }) => column || kind === 'table').map(bareOf));
    const wasted = new Set([...this.unused].flatMap(([name, copy]) => (left.has(name) ? [] : copy)));
    return new Set(
      [...this.drops].flatMap(([object, count]) => {
        const copies = this.copies.slice(0, count).filter((copy) => !wasted.has(copy));
        return this.unsaved(object, (each) => this.isCopied(each, copies));
      }),
    );
  }

  /** The object itself or, of a table that was copied, the columns that the copy left out. */
  unsaved(object: SchemaObject, isCopied: (each: SchemaObject) => boolean): SchemaObject[] {
    const atRisk = object.kind === 'table' && isCopied(object) ? this.names.columnsOf(object) : [object];
    return atRisk.filter((each) => !each.column?.isGenerated && !isCopied(each));
  }

  /** The table and column of an UPDATE that sets one column. */
  private targetsOf({ code, names }: Part): Copy['overwrites'] {
    const [, name, , column] = names;
    if (!name || !column || !SETS_ONE_COLUMN.test(code)) return [];
    const table = this.names.called(name);
    return table ? [table, this.names.called(column, table)] : [];
  }

  private isCopied(object: SchemaObject, copies: Copy[]): boolean {
    const isTaken = ({ names, code, overwrites }: Copy): boolean =>
      !overwrites.includes(object) &&
      (this.names.of(object).some((name) => names.includes(name)) || SELECTS_ALL.test(code));
    return copies.some((part) => this.names.tablesOf(part).includes(this.names.tableOf(object)) && isTaken(part));
  }
}
