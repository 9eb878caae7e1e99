import type { Reference, Variable } from 'eslint-scope';
import type * as ESTree from 'estree';
import { acorn, eslintScope } from './parsers';

export type Node = ESTree.Node;

/** A script that has been parsed, with its names resolved. */
export interface SyntaxTree {
  code: string;
  /** Every node, each before its children. */
  nodes: Node[];
  /**
   * The same tokens as `tokensOf` gives. They are collected while parsing, which spares a second pass over the text.
   */
  tokens: string[];
  /** Each use of a variable, by its identifier. One that is not resolved is a global. */
  references: Map<Node, Reference>;
}

type Linked = Node & { parent?: Node };

/**
 * Parses a CommonJS script, and returns undefined if that fails. Transpiled code may have `await` at its top level,
 * since jiti leaves that in when it converts an ES module.
 */
export function parseScript(code: string, kind: 'plain' | 'transpiled'): SyntaxTree | undefined {
  const [{ parse }, { analyze }] = [acorn(), eslintScope()];
  const tree: SyntaxTree = { code, nodes: [], tokens: [], references: new Map() };
  try {
    const program = parse(code, {
      ecmaVersion: 'latest',
      allowReturnOutsideFunction: true,
      allowAwaitOutsideFunction: kind === 'transpiled',
      // eslint-scope needs the ranges to tell a parameter's default value from the function's body.
      ranges: true,
      onToken: ({ start, end }) => end > start && tree.tokens.push(code.slice(start, end)),
    }) as ESTree.Program;
    for (const scope of analyze(program, { ecmaVersion: 2022, nodejsScope: true, ignoreEval: true }).scopes) {
      for (const reference of scope.references) tree.references.set(reference.identifier, reference);
    }
    link(program, undefined, tree.nodes);
    return tree;
  } catch {
    // Besides bad syntax, this may be code that is nested too deeply for the stack.
    return undefined;
  }
}

function link(node: Linked, parent: Node | undefined, nodes: Node[]): void {
  nodes.push(node);
  for (const value of Object.values(node) as unknown[]) {
    if (isNode(value)) link(value, node, nodes);
    else if (Array.isArray(value)) for (const item of value) if (isNode(item)) link(item, node, nodes);
  }
  node.parent = parent;
}

function isNode(value: unknown): value is Node {
  return typeof value === 'object' && value !== null && 'type' in value;
}

/** For any node but the root. */
export function parentOf(node: Node): Node {
  return (node as Linked).parent!;
}

/** The variable that an identifier uses, unless that is a global. */
export function variableOf(node: Node, { references }: SyntaxTree): Variable | undefined {
  return references.get(node)?.resolved ?? undefined;
}

/** The value of a string that is written out. */
export function stringOf(node: Node | undefined): string | undefined {
  if (node?.type === 'Literal') return typeof node.value === 'string' ? node.value : undefined;
  const isFixed = node?.type === 'TemplateLiteral' && node.expressions.length === 0;
  return isFixed ? (node.quasis[0]?.value.cooked ?? undefined) : undefined;
}

/** The `name` of `name`, `a.name`, `a['name']` or `{ name: a }`. It is empty if it is computed, or there is none. */
export function nameOf(node: Node): string {
  if (node.type === 'Identifier') return node.name;
  if (node.type !== 'MemberExpression' && node.type !== 'Property') return '';
  const key = node.type === 'Property' ? node.key : node.property;
  return (!node.computed && key.type === 'Identifier' ? key.name : stringOf(key)) ?? '';
}

/** What is called, without the `(0, …)` that a transpiler puts around an imported function. */
export function calleeOf({ callee }: ESTree.CallExpression): Node {
  return callee.type === 'SequenceExpression' ? callee.expressions.at(-1)! : callee;
}
