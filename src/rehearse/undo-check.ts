import { type Finding, finding } from './findings';
import { type Difference, differences, labelOf, type Schema } from './schema';

/** @param after is the schema after `up`. */
export function undoDifferences(before: Schema, after: Schema, afterUndo: Schema): Finding[] {
  return differences(before, afterUndo)
    .filter((difference) => !cannotBeUndone(difference, afterUndo))
    .map(({ object, says }) => {
      const label = labelOf(object);
      const message = `After the undo, ${label} ${says}.`;
      const isLeft = !before.has(label);
      if (isLeft && object.kind === 'enum type') {
        const remedy = `dropTable and removeColumn leave an enum's type. Add to "down": queryInterface.dropEnum('${object.bare}'), or DROP TYPE ${object.name}.`;
        return finding('undo-differs', label, message, remedy, 'warning');
      }
      const isKeysIndex = object.kind === 'index' && after.has(labelOf({ ...object, kind: 'constraint' }));
      if (isLeft && isKeysIndex && !object.definition.startsWith('UNIQUE')) {
        const remedy = `MySQL keeps the index that it made for a foreign key. Add to "down": queryInterface.removeIndex('${object.parent}', '${object.name}').`;
        return finding('undo-differs', label, message, remedy, 'warning');
      }
      const restore =
        object.kind === 'column'
          ? 'Give the whole earlier definition in "down", with allowNull and defaultValue.'
          : 'Make it again in "down", as it was.';
      return finding('undo-differs', label, message, isLeft ? 'Remove it in "down".' : restore);
    });
}

/** Whether all that `up` changed is what no `down` could take back. */
export function isIrreversible(before: Schema, after: Schema): boolean {
  const changes = differences(before, after);
  return changes.length > 0 && changes.every((change) => cannotBeUndone(change, after));
}

/** PostgreSQL has no way to take a value out of an enum, nor to make a constraint unchecked again. */
function cannotBeUndone({ object }: Difference, afterUndo: Schema): boolean {
  const now = afterUndo.get(labelOf(object));
  if (!now || now === object) return false;
  if (object.kind === 'enum type') {
    return now.values?.filter((value) => object.values?.includes(value)).join() === object.values?.join();
  }
  return object.definition.replaceAll(' NOT VALID', '') === now.definition;
}
