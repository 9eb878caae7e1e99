import type { Sent } from '../../../database/session-driver';
import type { Outgoing } from '../../../execute/interceptor';
import { type Finding, finding, type Rule } from '../findings/findings';
import { Losses } from './losses';
import { Names } from './names';
import { movesRows, type Part, type ReadParts } from '../statements/part';
import { labelOf, type Schema, type Schemas, type SchemaObject } from '../../../schema/schema';

/** Stands between a query and the server, and gives back what the server says. */
export type Observer = (outgoing: Outgoing, send: () => Promise<Sent>) => Promise<Sent>;

/** Goes along with one direction of a file, and finds what it does to the tables that production has. */
export abstract class Watcher {
  /** The strongest lock that was taken on each table. Only PostgreSQL shows this. */
  readonly locks: Record<string, string> = {};
  /** The time that the watcher's own queries took, which is subtracted from the file's duration. */
  overheadMs = 0;
  readonly names: Names;
  readonly losses: Losses;
  abstract readonly observe: Observer;
  private readonly found = new Map<string, Finding>();

  constructor(
    protected readonly before: Schema,
    protected readonly tables: SchemaObject[],
    protected readonly readParts: ReadParts,
  ) {
    this.names = new Names(before, tables);
    this.losses = new Losses(this.names);
  }

  findings(schemas: Schemas, copiedEarlier: string[]): Finding[] {
    for (const loss of this.losses.ofUp(schemas, copiedEarlier)) this.found.set(loss.rule + loss.object, loss);
    return [...this.found.values()];
  }

  protected add(...[rule, object, ...rest]: Parameters<typeof finding>): void {
    this.found.set(rule + object, finding(rule, object, ...rest));
  }

  protected has(rule: Rule, object: string): boolean {
    return this.found.has(rule + object);
  }

  /** Whether the statement changes or copies the rows of a table that production has, and so may take long there. */
  protected isHeavy(part: Part): boolean {
    return movesRows(part) && this.names.tablesOf(part).length > 0;
  }

  protected heldOverWrites(table: SchemaObject, lock: string, remedy: string): void {
    const message = `Rows were changed, copied or checked while ${table.name} was under ${lock}, which stalls its users until that ends.`;
    this.add('lock-held-over-writes', labelOf(table), message, remedy);
  }
}
