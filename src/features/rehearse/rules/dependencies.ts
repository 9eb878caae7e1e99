import { listSome } from '../../../log/log';
import { type Finding, findingOn, ofOldCode } from '../findings/findings';
import { fires, labelOf, partsOf, type Schemas, type SchemaObject } from '../../../schema/schema';

const ORDER = 'First deploy code that does without it.';

/**
 * Finds what running code may count on and has lost, other than tables and columns: routines, types, rights and the
 * like.
 */
export function lostDependencies({ released, before, after }: Schemas): Finding[] {
  const now = [...after.values()];
  return [...before].flatMap(([label, object]) => {
    if (!released.has(label)) return [];
    const { kind, name, definition, id } = object;
    const say = (rule: Finding['rule'], what: string, remedy = ORDER): Finding => findingOn(object, rule, what, remedy);

    if (kind === 'trigger') {
      const table = after.get(`table ${object.parent}`);
      const firing = [before, after].map((schema) => (table ? partsOf(schema, table.name, kind).filter(fires) : []));
      // A trigger counts as lost only if the table has fewer than before. Otherwise it was replaced under another name.
      const isLost = firing[1]!.length < firing[0]!.length && !firing[1]!.some((each) => labelOf(each) === label);
      if (!isLost || !fires(object)) return [];
      return ofOldCode(
        say('may-break-code', 'was dropped or disabled, and code that is still running may count on it'),
      );
    }
    const callees = kind === 'function' ? now.filter((each) => each.kind === kind && answersTo(each, name)) : [];
    if (callees.length > 1 && [...before.values()].filter((each) => answersTo(each, name)).length === 1) {
      const what = 'has a new namesake with optional arguments, so that calls to it fail as ambiguous';
      return say('breaks-running-code', what, 'Drop the old one in the same file.');
    }
    const successor = after.get(label) ?? callees[0];
    if (successor) {
      const lost = Object.entries(object.traits ?? {}).flatMap(([trait, value]) =>
        successor.traits?.[trait] === value ? [] : trait,
      );
      if (lost.length === 0) return [];
      const what = `has lost or changed what running code may count on: ${listSome(lost)}`;
      return say(
        'may-break-code',
        what,
        'If that is not meant, restore it. Else first deploy code that works either way.',
      );
    }

    if (kind === 'extension') {
      return ofOldCode(say('may-break-code', 'was dropped, and code that is still running may call it'));
    }
    if (kind.endsWith('type')) {
      const isRenamed = now.some((each) => each.id === id && each.kind === kind);
      // A dropped type that belonged to a column is not reported. The column's loss has a finding of its own, and the
      // enum type that Sequelize made for a column is of no use without it.
      const wasOfColumn =
        object.bare!.startsWith('enum_') ||
        [...before.values()].some(({ column }) => column?.type.replace('[]', '') === name);
      if (!isRenamed && wasOfColumn) return [];
      const what = `was ${isRenamed ? 'renamed' : 'dropped'}, so SQL that casts to it by that name fails`;
      return ofOldCode(say('may-break-code', what), !isRenamed);
    }
    // A sequence also leaves the snapshot when a column comes to own it, so it is gone only if no default uses it. A
    // trigger's function is left out, since no application code can call it.
    const isGone =
      kind === 'sequence'
        ? !now.some((each) => each.definition.includes(`nextval('${name}'`))
        : /^(?:function|procedure)$/.test(kind) && !/^ RETURNS (?:event_)?trigger$/m.test(definition);
    if (!isGone) return [];
    const mayBeRenamed = now.some((each) => each.kind === kind && !before.has(labelOf(each)));
    return now.some((each) => each.kind === kind && each.name.split('(')[0] === name.split('(')[0])
      ? say('may-break-code', 'takes other arguments now, and code that is still running may give the old ones')
      : ofOldCode(
          say('breaks-running-code', 'was dropped or renamed, and code that is still running may use it'),
          !mayBeRenamed,
        );
  });
}

/**
 * Whether a call with this signature fits a PostgreSQL routine, either exactly or by leaving out optional arguments.
 */
function answersTo({ name, definition }: SchemaObject, signature: string): boolean {
  const start = signature.slice(0, -1).replace(/[^(]$/, '$&,');
  const optional = definition.split('\n')[0]!.split(' DEFAULT ').length - 1;
  return name === signature || (name.startsWith(start) && name.slice(start.length).split(',').length <= optional);
}
