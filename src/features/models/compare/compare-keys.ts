import { partsOf, relationIn, type SchemaObject } from '../../../schema/schema';
import type { Mismatch } from './mismatch';
import { columnIn, columnsOf, foldName, isImplied, shownName } from './names';
import type { Place, Sides } from './sides';

/**
 * Whether the schema has all of a key's columns. If it lacks one, that column is reported, and the key goes with it.
 */
function hasItsColumns(key: SchemaObject, { dialect }: Sides, schema: Sides['built']): boolean {
  return columnsOf(key).every((name) => columnIn(schema, key.parent!, name, dialect));
}

export function compareIndex(place: Place, sides: Sides): Mismatch[] {
  const { table, model, built } = place;
  if (model && built) return [];
  const object = (model ?? built)!;
  const { role, body } = object.index!;
  const on = body.replace(/^btree /, '').replace(/["`]/g, '');
  const what = role === 'plain' ? 'index' : role === 'unique' ? 'unique key' : 'primary key';
  const about = { ...place, subject: table };

  if (built) {
    const isSpare =
      role !== 'primary' && hasItsColumns(built, sides, sides.models) && !isImplied(built, sides.built, sides.dialect);
    const message = `The ${what} ${built.bare} on ${table} ${on} is in no model.`;
    const detail = role === 'plain' ? on : `unique ${on}`;
    return isSpare ? [{ ...about, rule: 'extra-index', detail, drops: `${table}.index.${built.bare}`, message }] : [];
  }
  const isHarmless =
    !hasItsColumns(object, sides, sides.built) ||
    partsOf(sides.built, object.parent!).some((other) => serves(other, object, sides));
  return [
    {
      ...about,
      rule: role === 'plain' ? 'missing-index' : 'missing-unique-key',
      severity: isHarmless ? undefined : 'warning',
      detail: on,
      message: `The models have ${role === 'plain' ? 'an' : 'a'} ${what} on ${table} ${on}, and no migration adds it.`,
      obstacle: role === 'primary' ? 'it changes the primary key' : undefined,
    },
  ];
}

/**
 * Whether an existing index does the work of a wanted one. An index on (a, b) serves for one on (a), and a unique key
 * on (a) serves for a unique key on (a, b).
 */
function serves({ index: found }: SchemaObject, { index: wanted }: SchemaObject, { dialect }: Sides): boolean {
  if (!found?.fields || !wanted!.fields || found.where || (found.method ?? null) !== (wanted!.method ?? null)) {
    return false;
  }
  const [has, needs] = [found.fields, wanted!.fields].map((fields) =>
    fields.map(({ name }) => foldName(name, dialect)),
  );
  if (wanted!.role === 'plain') return needs!.every((name, at) => has![at] === name);
  return found.role !== 'plain' && has!.every((name) => needs!.includes(name));
}

export function compareForeignKey(place: Place, sides: Sides): Mismatch[] {
  const { table, model, built } = place;
  const object = (model ?? built)!;
  const { columns, table: targetName } = object.foreignKey!;
  const target = relationIn(sides.built, targetName);
  const to = `to ${shownName(target ?? relationIn(sides.models, targetName) ?? { ...object, bare: targetName })}`;
  const subject = `${table}.${columns.join(',')}`;
  const about = { ...place, subject, detail: to };

  if (!model) {
    const message = `The foreign key ${object.bare} from ${subject} ${to} is in no model.`;
    return hasItsColumns(object, sides, sides.models)
      ? [{ ...about, rule: 'extra-foreign-key', drops: `${table}.key.${object.bare}`, message }]
      : [];
  }
  if (!built) {
    // A model may be backed by a view, and a foreign key cannot refer to one.
    if (target && target.kind !== 'table') return [];
    const severity = target && hasItsColumns(object, sides, sides.built) ? 'warning' : undefined;
    return [
      {
        ...about,
        rule: 'missing-foreign-key',
        severity,
        message: `The models have a foreign key from ${subject} ${to}, and no migration adds it.`,
      },
    ];
  }
  return (sides.factsOf(model)?.reference?.stated ?? []).flatMap((action): Mismatch[] => {
    const [wanted, found] = [model.foreignKey![action], built.foreignKey![action]];
    // RESTRICT and NO ACTION both refuse the change, and MySQL even shows one for the other.
    const refuses = (rule: string): boolean => rule === 'RESTRICT' || rule === 'NO ACTION';
    if (wanted === found || (refuses(wanted) && refuses(found))) return [];
    const detail = `${wanted} in the models, ${found} in the migrations`;
    const message = `${action === 'onDelete' ? 'ON DELETE' : 'ON UPDATE'} of ${subject} is ${detail}.`;
    const rank =
      action === 'onDelete'
        ? ({ rule: 'other-on-delete', severity: 'warning' } as const)
        : ({ rule: 'other-on-update' } as const);
    return [{ ...about, ...rank, detail, message }];
  });
}
