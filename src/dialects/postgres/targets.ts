import type { Node, RangeVar } from 'libpg-query';
import type { ConcurrentChange, Facts, TableName, Target } from '../../sql/facts';
import { type Nodes, stringsOf, tableOf } from './references';

const KINDS: [Target['kind'], RegExp][] = [
  ['type', /^OBJECT_(?:TYPE|DOMAIN)$/],
  ['routine', /^OBJECT_(?:FUNCTION|PROCEDURE|ROUTINE|AGGREGATE)$/],
];

/**
 * What a schema change alters or drops, for the check that the search path does not lead it to the wrong schema.
 * @param locked are the relations that it locks for itself, where that is known. Otherwise its `subject` is taken.
 */
export function targetsOf(
  node: Partial<Nodes>,
  locked: TableName[] | undefined,
  subject: RangeVar | undefined,
  concurrent: ConcurrentChange | undefined,
): Pick<Facts, 'alters' | 'createsExtensions' | 'dropsExtension'> {
  const {
    CreateExtensionStmt: extension,
    DropStmt,
    RenameStmt,
    AlterObjectSchemaStmt: move,
    AlterOwnerStmt: owner,
  } = node;
  if (extension) {
    const schema = ((extension.options ?? []) as Nodes[]).find(({ DefElem }) => DefElem.defname === 'schema');
    return { createsExtensions: [{ name: extension.extname!, schema: schema && stringsOf([schema.DefElem.arg!])[0] }] };
  }
  if (DropStmt?.removeType === 'OBJECT_EXTENSION') return { dropsExtension: true };

  // CREATE OR REPLACE VIEW works in the search path's first schema, so it cannot reach a view of that name in another.
  const relations = node.ViewStmt ? [] : (locked ?? (subject ? [tableOf(subject)] : [concurrent?.drops ?? []].flat()));
  const objectType = DropStmt?.removeType ?? RenameStmt?.renameType ?? (move ?? owner)?.objectType ?? '';
  const kind = KINDS.find(([, pattern]) => pattern.test(objectType))?.[0];
  const objects = kind ? (DropStmt?.objects ?? [(RenameStmt ?? move ?? owner)!.object!]) : [];
  const type = (node.AlterEnumStmt ?? node.AlterDomainStmt)?.typeName;
  return {
    alters: [
      ...relations.map((table): Target => ({ ...table, kind: 'relation' })),
      ...objects.map((object): Target => ({ ...nameOf(object), kind: kind! })),
      ...(type ? [{ ...tableOf(stringsOf(type)), kind: 'type' } as const] : []),
    ],
  };
}

function nameOf(object: Node): TableName {
  const { TypeName, ObjectWithArgs, List } = object as Partial<Nodes>;
  return tableOf(stringsOf(TypeName?.names ?? ObjectWithArgs?.objname ?? List?.items));
}
