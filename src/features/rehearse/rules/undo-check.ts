import { whyNoDefault } from './columns';
import { type Difference, differences } from '../../../schema/differences';
import { type Finding, finding } from '../findings/findings';
import { ONLY_ADDS_KEY } from './no-effect';
import { labelOf, type Schema, type SchemaObject } from '../../../schema/schema';
import type { Transcript } from '../statements/transcript';

const GENERATED_NAME = /_(?:fkey\d*|ibfk_\d+|foreign_idx|fk)"?$/;

/** A file's `up` and `down`, and the schemas around them. */
interface RoundTrip {
  before: Schema;
  after: Schema;
  afterUndo: Schema;
  up: Transcript;
  down: Transcript;
}

export function undoDifferences(trip: RoundTrip): Finding[] {
  const { before, afterUndo } = trip;
  return differences(before, afterUndo)
    .filter((difference) => !cannotBeUndone(difference, afterUndo))
    .map(({ object, says }) => {
      const label = labelOf(object);
      const message = `After the undo, ${label} ${says}.`;
      const harmless = remedyForRenamedKey(object, trip) ?? (!before.has(label) && remedyForHarmless(object, trip));
      if (harmless) return finding('undo-differs', label, message, harmless, 'warning');
      return finding(
        'undo-differs',
        label,
        message,
        (before.has(label) ? remedyForChanged : remedyForLeft)(object, trip),
      );
    });
}

/** The remedy for a harmless leftover of Sequelize's or the server's: an enum's type, or a foreign key's index. */
function remedyForHarmless(object: SchemaObject, { after }: RoundTrip): string | undefined {
  if (object.kind === 'enum type') {
    // dropEnum takes no schema, so it is suggested only for a type whose name needs none.
    const call =
      object.name.replaceAll('"', '') === object.bare ? `queryInterface.dropEnum('${object.bare}'), or ` : '';
    return `dropTable and removeColumn leave an enum's type. Add to "down": ${call}DROP TYPE ${object.name}.`;
  }
  const isKeysIndex = object.kind === 'index' && after.has(labelOf({ ...object, kind: 'constraint' }));
  if (!isKeysIndex || object.definition.startsWith('UNIQUE')) return undefined;
  return `MySQL keeps the index that it made for a foreign key. Add to "down": queryInterface.removeIndex('${object.parent}', '${object.name}').`;
}

/**
 * A foreign key that is made again may get another name from the server or Sequelize, and on MySQL so may its index.
 */
function remedyForRenamedKey(object: SchemaObject, { before, afterUndo }: RoundTrip): string | undefined {
  const twinOnlyIn = (one: Schema, other: Schema): SchemaObject | undefined =>
    [...one.values()].find(
      (each) => each.parent === object.parent && each.definition === object.definition && !other.has(labelOf(each)),
    );
  const [old, now] = [twinOnlyIn(before, afterUndo), twinOnlyIn(afterUndo, before)];
  if (!old || !now) return undefined;
  if (object.kind === 'constraint' && GENERATED_NAME.test(old.name)) {
    return `Only the foreign key's generated name differs. If a later file counts on it, give addConstraint { name: '${old.name.replaceAll('"', '')}' } in "down".`;
  }
  if (object.kind !== 'index' || !afterUndo.has(labelOf({ ...now, kind: 'constraint' }))) return undefined;
  return `Only the name of the foreign key's index differs. In "down", call addIndex with { name: '${old.name}' } before addConstraint.`;
}

function remedyForLeft({ parent, definition }: SchemaObject, { afterUndo, up, down }: RoundTrip): string {
  const table = afterUndo.get(`table ${parent}`);
  const option = definition.startsWith('UNIQUE') ? 'unique' : /\bREFERENCES\b/.test(definition) && 'references';
  const isFromCall =
    table &&
    option &&
    [up, down].some((script) => script.definitions('changeColumn', table).some((each) => each[option]));
  return isFromCall
    ? `changeColumn adds one more key each time that it is given "${option}", and never removes one. Leave that out where the column has its key, and call removeConstraint in "down" for a new one.`
    : 'Remove it in "down".';
}

function remedyForChanged(object: SchemaObject, { after, afterUndo, up, down }: RoundTrip): string {
  const label = labelOf(object);
  const now = afterUndo.get(label);
  if (!now && after.has(label)) {
    const name = (object.bare ?? object.name.replace(/^.*\.|"/g, '')).toLowerCase();
    const isPassedOver = up.parts.some(({ ifNotExists }) => ifNotExists?.includes(name));
    if (isPassedOver) {
      return 'It is older than this file: createTable and IF NOT EXISTS pass over what exists, and "down" then drops the real one. Leave it out of both, or give the new one another name.';
    }
    return '"up" leaves it in place, and "down" removes it. Keep it in "down", or make it again there.';
  }
  const table = afterUndo.get(`table ${object.parent}`);
  if (!object.column || !table) return 'Make it again in "down", as it was.';
  if (!now) return 'Call addColumn in "down", with its whole earlier definition.';

  const [was, is] = [object.column, now.column!];
  const changes = down.definitions('changeColumn', table, object);
  if (changes.at(-1)?.references) return `${ONLY_ADDS_KEY} Leave "references" out in "down". The key stays.`;
  const definitions = [...changes, ...down.definitions('addColumn', table, object)];
  if (
    definitions.some(({ defaultValue }) => defaultValue instanceof Date) &&
    was.defaultExpression !== is.defaultExpression
  ) {
    return 'A Date as defaultValue is fixed when the file runs. If the earlier default was new Date(), no "down" can restore it, so accept this rule in the file.';
  }
  return [
    'Give the whole earlier definition in "down", with allowNull and defaultValue.',
    changes.length > 0 && 'Leave out "references" and "unique", which would add a second key.',
    was.hasDefault && !is.hasDefault && whyNoDefault(table, now, definitions),
    was.collation &&
      is.collation &&
      was.collation !== is.collation &&
      `Give the type as a string, with COLLATE ${was.collation}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** Whether `up` made only changes that no `down` could take back, such as a new enum value. */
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
