import { Copies } from './copies';
import { type Finding, finding } from '../findings/findings';
import type { Names } from './names';
import { does, namesOf, type Part, tablesNamedIn } from '../statements/part';
import { labelOf, type Schema, type Schemas, type SchemaObject } from '../../../schema/schema';

const lost = (object: SchemaObject, message: string, remedy: string): Finding =>
  finding('data-loss', object.kind === 'partition' ? `table ${object.parent}` : labelOf(object), message, remedy);
const remedyForDrop = ({ kind }: SchemaObject): string =>
  kind === 'column'
    ? 'Use changeColumn, or add a new column and copy the values before removeColumn.'
    : 'Change it with addColumn and changeColumn, or copy its rows before dropTable.';

/** The data that one direction of a file destroys. */
export class Losses {
  /** The tables and partitions whose rows were all deleted. */
  readonly emptied = new Set<SchemaObject>();
  private readonly filled = new Set<SchemaObject | undefined>();

  readonly copies: Copies;

  constructor(private readonly names: Names) {
    this.copies = new Copies(names);
  }

  /** Call this for each query that has run, before reporting its drops, so that a copy in the same query counts. */
  noteRows(parts: Part[]): void {
    this.copies.note(parts);
    for (const part of parts) {
      if (does(part, 'insert')) for (const name of namesOf(part.facts.writes)) this.filled.add(this.names.called(name));
      if (does(part, 'delete-all')) this.emptiedBy(part);
    }
  }

  emptiedBy(part: Part): void {
    // After two tables have swapped names, both have had this one. The table that has it at this point is preferred.
    const table =
      tablesNamedIn(part)
        .map((name) => this.names.called(name))
        .find(Boolean) ?? this.names.tablesOf(part)[0];
    if (table) this.emptied.add(table);
  }

  dropped(object: SchemaObject | undefined): void {
    if (!object || this.names.tableOf(object).kind !== 'table') return;
    this.copies.noteDrop(object);
    this.names.renamed(object, '');
  }

  ofUp({ released, after }: Schemas, copiedEarlier: string[]): Finding[] {
    const isCopiedEarlier = (object: SchemaObject): boolean => copiedEarlier.includes(labelOf(object));
    const isHollow = (object: SchemaObject): boolean =>
      this.names.tableOf(object).kind === 'table' &&
      after.has(labelOf(this.names.tableOf(object))) &&
      [object, after.get(labelOf(object))].every((each) => each && !each.column?.isGenerated) &&
      !this.names.takerOf(object) &&
      !this.copies.has(object);
    return [
      ...[...this.emptied].map((object) =>
        lost(
          object,
          `All rows of the ${labelOf(object)} were deleted.`,
          object.kind === 'partition'
            ? 'If they are still needed, first move them out with EXCHANGE PARTITION.'
            : 'Delete only the rows that are meant, by giving bulkDelete a condition.',
        ),
      ),
      ...[...this.copies.destroyed(after)]
        .flatMap((object) => this.copies.unsaved(object, isCopiedEarlier))
        .filter((object) => after.has(labelOf(object)))
        .map((object) => this.replaced(object, released)),
      ...this.names
        .moved()
        .filter((object) => isHollow(object) && !isCopiedEarlier(object))
        .map((object) =>
          lost(
            object,
            `The ${labelOf(object)} was renamed and a new one has its name, so its users no longer see their data.`,
            'Copy the data into the new one, in the same file.',
          ),
        ),
    ];
  }

  /**
   * Finds the data that existed before `up`, and that `down` destroyed.
   * @param heirs map each object from before `up` to the object that held its data when `down` began.
   * @param wereEmpty are the tables that had no rows before `up`.
   */
  ofDown(
    up: Losses,
    heirs: Map<SchemaObject, SchemaObject>,
    wereEmpty: SchemaObject[],
    after: Schema,
    afterUndo: Schema,
  ): Finding[] {
    const [byUp, byDown] = [up.copies.destroyed(after), this.copies.destroyed(afterUndo)];
    return [...heirs].flatMap(([object, heir]) => {
      const [label, table] = [labelOf(object), up.names.tableOf(object)];
      if ([object, table].some((each) => up.emptied.has(each) || byUp.has(each))) return [];
      if (this.emptied.has(heir) && !(up.filled.has(table) && wereEmpty.includes(table))) {
        const remedy = 'In "down", delete only the rows that "up" inserted, by giving bulkDelete a condition.';
        return lost(object, `"down" deletes all rows of the ${label}, which is older than this file.`, remedy);
      }
      if (!byDown.has(heir)) return [];
      if (!afterUndo.has(label)) {
        const remedy = 'In "down", drop only what "up" made.';
        return lost(object, `"down" drops the ${label}, which is older than this file, with its data.`, remedy);
      }
      return lost(object, `"down" drops the ${label} and makes it again, so its data is gone.`, remedyForDrop(object));
    });
  }

  private replaced(object: SchemaObject, released: Schema): Finding {
    const label = labelOf(object);
    const taker = this.names.called(object.bare!, object.column ? this.names.tableOf(object) : undefined);
    if (!taker || taker === object || !released.has(labelOf(taker))) {
      return lost(
        object,
        `The ${label} was dropped and made again, and no copy of its data was seen.`,
        `${remedyForDrop(object)} If a loop over the rows has copied it, accept this rule in the file.`,
      );
    }
    // Another table or column that production already has took over the name. That is the usual last step of a change
    // that spans several releases, so it is only a note.
    const message = `The ${label} was replaced by the ${labelOf(taker)}, so what that lacks is gone.`;
    return finding('data-loss', label, message, 'Make sure that it is filled, and kept up to date until then.', 'note');
  }
}
