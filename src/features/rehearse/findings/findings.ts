import type { MigrationFile } from '../../../migrations/folder';
import { readText } from '../../../migrations/text';
import { labelOf, type SchemaObject } from '../catalog/schema';

export type Severity = 'error' | 'warning' | 'note';

/** A finding has its rule's severity, unless it says that it is milder. */
export const SEVERITIES = {
  'merged-file-changed': 'error',
  'undo-fails': 'error',
  'undo-differs': 'error',
  'out-of-order': 'warning',
  'no-undo': 'warning',
  'data-loss': 'warning',
  'breaks-running-code': 'warning',
  'breaks-dependent': 'warning',
  'no-effect': 'warning',
  'table-rewrite': 'warning',
  'blocking-index': 'warning',
  'lock-held-over-writes': 'warning',
  'may-break-code': 'note',
  'brief-lock': 'note',
  'not-atomic': 'note',
} as const satisfies Record<string, Severity>;

export type Rule = keyof typeof SEVERITIES;

export interface Finding {
  rule: Rule;
  severity: Severity;
  object: string;
  message: string;
  /** The safe way to do it. */
  remedy: string;
  /** The file accepts its rule. */
  accepted?: boolean;
}

export function finding(
  rule: Rule,
  object: string,
  message: string,
  remedy: string,
  severity: Severity = SEVERITIES[rule],
): Finding {
  return { rule, severity, object, message, remedy };
}

/** @param what goes on from the object's name, as in "was dropped". */
export function findingOn(object: SchemaObject, rule: Rule, what: string, remedy: string): Finding {
  return finding(rule, labelOf(object), `The ${labelOf(object)} ${what}.`, remedy);
}

/** One file's findings by rule and severity, the gravest first. */
export function grouped(findings: Finding[]): [Finding, ...Finding[]][] {
  const groups = new Map<string, [Finding, ...Finding[]]>();
  for (const each of findings.toSorted((a, b) => rankOf(a) - rankOf(b))) {
    const key = `${each.rule} ${each.severity}`;
    if (!groups.get(key)?.push(each)) groups.set(key, [each]);
  }
  return [...groups.values()];
}

export function rankOf({ severity, accepted }: Finding): number {
  return accepted ? 3 : ['error', 'warning', 'note'].indexOf(severity);
}

/** From comments such as `// lockstep:accept table-rewrite, no-undo`, which work in every format. */
export function acceptedRules({ path, downPath }: MigrationFile): string[] {
  const text = [path, downPath].map((file) => (file ? readText(file).content : '')).join('\n');
  const lists = [...text.matchAll(/(?:\/\/|\/?\*|--|#) *lockstep:accept +([a-z-]+(?: *, *[a-z-]+)*)/g)];
  return lists.flatMap(([, list]) => list!.split(/ *, */));
}
