import type { Node, RangeVar } from 'libpg-query';
import type { Facts, Setting, TableName } from '../../sql/facts';

type Intersection<Union> = (Union extends unknown ? (part: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;

/** Each type of node in the parser's tree, by its name. */
export type Nodes = Intersection<Node>;

// The tables and views that describe the schema. Sequelize takes its columns' comments from pg_statio_all_tables.
const CATALOG =
  /^pg_(?:class|attribute|attrdef|namespace|type|enum|range|index(?:es)?|constraint|trigger|proc|depend|description|inherits|extension|collation|am|opclass|rewrite|polic(?:y|ies)|sequences?|tables|(?:mat)?views|roles|user|database|statio_all_tables)$/;
const STATE = /^pg_(?:stat_\w+|settings|locks)$/;

export function stringsOf(nodes: Node[] = []): string[] {
  return nodes.map((node) => ('String' in node ? node.String.sval! : '*'));
}

export function tableOf(relation: RangeVar | string[]): TableName {
  if (Array.isArray(relation)) return { schema: relation.at(-2), name: relation.at(-1)! };
  return { schema: relation.schemaname, name: relation.relname! };
}

/** What a statement refers to, at any depth of its tree. */
export class References {
  readonly reads: TableName[] = [];
  readonly writes: TableName[] = [];
  /** The tables to which its new foreign keys point. */
  readonly parents: TableName[] = [];
  readonly assigns: string[] = [];
  readonly settings: Setting[] = [];
  /**
   * The functions that it calls, with "now" for CURRENT_TIMESTAMP and the like. A now() that is a column's default is
   * left out.
   */
  readonly functions: string[] = [];
  readsState = false;
  locksRows = false;
  private readonly fields: string[] = [];
  private readonly aliases: string[] = [];

  constructor(tree: object) {
    this.visit(tree, [], false);
  }

  /** The facts for a statement that is run at once, as opposed to a definition that is only stored. */
  get facts(): Partial<Facts> {
    const { reads, writes, assigns, columns, settings, locksRows, functions } = this;
    const readsState = this.readsState || functions.some((name) => /^(?:current_setting|pg_stat_)/.test(name));
    const asksLastId = functions.includes('currval') || functions.includes('lastval');
    return { reads, writes, assigns, columns, settings, locksRows, readsState, asksLastId };
  }

  /**
   * The columns that it may read. A field named like a table, as in `to_json(users)`, is the whole row, and gives "*".
   */
  get columns(): string[] {
    const rows = [...this.aliases, ...this.reads.map(({ name }) => name)];
    return [...new Set(this.fields)].map((field) => (rows.includes(field) ? '*' : field.toLowerCase()));
  }

  /** @param subqueries are the names that a WITH has given, which hide tables of the same name. */
  private visit(tree: unknown, subqueries: string[], isDefault: boolean): void {
    if (typeof tree !== 'object' || tree === null) return;
    const node = tree as Partial<Nodes> & Pick<Nodes['SelectStmt'], 'withClause'>;
    const { withClause } = node;
    for (const { CommonTableExpr: one } of (withClause?.ctes ?? []) as Nodes[]) {
      const named = [...subqueries, one.ctename!];
      this.visit(one, withClause?.recursive ? named : subqueries, false);
      subqueries = named;
    }
    this.note(node, subqueries, isDefault);
    isDefault ||= node.Constraint?.contype === 'CONSTR_DEFAULT' || node.AlterTableCmd?.subtype === 'AT_ColumnDefault';
    for (const child of Object.values(node)) if (child !== withClause) this.visit(child, subqueries, isDefault);
  }

  private note(node: Partial<Nodes>, subqueries: string[], isDefault: boolean): void {
    const { RangeVar, ColumnRef, FuncCall, SQLValueFunction, Constraint, InsertStmt, UpdateStmt, DeleteStmt } = node;
    const changed = (UpdateStmt ?? DeleteStmt ?? node.MergeStmt)?.relation;
    if (RangeVar && (RangeVar.schemaname || !subqueries.includes(RangeVar.relname!))) this.noteRead(RangeVar);
    if (changed) this.noteRead(changed);
    if (changed ?? InsertStmt) this.writes.push(tableOf(changed ?? InsertStmt!.relation!));
    if (ColumnRef) this.fields.push(stringsOf(ColumnRef.fields).at(-1)!);
    if (Constraint?.pktable) this.parents.push(tableOf(Constraint.pktable));
    if (FuncCall) this.noteCall(FuncCall, isDefault);
    if (/TIME|DATE/.test(SQLValueFunction?.op ?? '') && !isDefault) this.functions.push('now');

    this.locksRows ||= 'LockingClause' in node;
    if (UpdateStmt && changed!.relname === 'pg_settings') this.settings.push({ name: '*', scope: 'session' });
    for (const { ResTarget } of (UpdateStmt?.targetList ?? []) as Nodes[]) {
      this.assigns.push(ResTarget.name!.toLowerCase());
    }
  }

  private noteRead(relation: RangeVar): void {
    const { schema = 'pg_catalog', name } = tableOf(relation);
    if (relation.alias) this.aliases.push(relation.alias.aliasname!);
    if (schema === 'pg_catalog' && STATE.test(name)) this.readsState = true;
    else if (schema !== 'information_schema' && !(schema === 'pg_catalog' && CATALOG.test(name))) {
      this.reads.push(tableOf(relation));
    }
  }

  private noteCall({ funcname, args = [] }: Nodes['FuncCall'], isDefault: boolean): void {
    const name = stringsOf(funcname)
      .join('.')
      .replace(/^pg_catalog\./, '');
    if (name !== 'now' || !isDefault) this.functions.push(name);
    if (name !== 'set_config') return;
    const [setting, value, isLocal] = (args as Partial<Nodes>[]).map(({ A_Const }) => A_Const);
    const scope = isLocal?.boolval?.boolval ? 'transaction' : 'session';
    const [, quoted, plain] = /^\s*(?:"([^"]*)"|([^,\s]+))/.exec(value?.sval?.sval ?? '') ?? [];
    this.settings.push({
      name: setting?.sval?.sval?.toLowerCase() ?? '*',
      scope,
      first: quoted ?? plain?.toLowerCase(),
    });
  }
}
