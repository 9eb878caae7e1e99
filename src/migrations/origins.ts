import type { Variable } from 'eslint-scope';
import type { CallExpression } from 'estree';
import { GLOBALS, isHarmlessClassName, isHarmlessModule } from './harmless';
import { calleeOf, nameOf, type Node, parentOf, stringOf, type SyntaxTree, variableOf } from './syntax-tree';

/**
 * Where a value comes from, in order from the best known origin to the least known.
 * - `path` is Node's module of that name, or a part of it.
 * - `library` is any other harmless module or global, or a part of one.
 * - `class` is a harmless class, though its members may be anything.
 * - `helper` is a module that is not known to be harmless, and whose code has to be read, or a part of one.
 */
const ORIGINS = ['path', 'library', 'class', 'helper', 'connection manager', 'unknown'] as const;
export type Origin = (typeof ORIGINS)[number];

const IMPORTER = /^(?:require|import|jitiImport)$/;
// Babel, TypeScript and esbuild wrap each import in one of these.
const INTEROP = /^_*(?:interopRequire(?:Default|Wildcard)|import(?:Default|Star)|toESM)\d*$/;

export function isImport(node: Node): boolean {
  return node.type === 'ImportExpression' || (node.type === 'CallExpression' && IMPORTER.test(nameOf(calleeOf(node))));
}

/** Traces a script's values back through its variables. */
export class Origins {
  private readonly known = new Map<Variable, Origin>();

  constructor(private readonly tree: SyntaxTree) {}

  /** The origin of an expression's value. */
  of(node: Node): Origin {
    if (isImport(node)) return originOfModule(this.importedBy(node));
    switch (node.type) {
      case 'Identifier':
        return this.ofIdentifier(node);
      case 'MemberExpression':
        return originOfMember(this.of(node.object), nameOf(node));
      case 'CallExpression':
        return this.ofResult(node);
      case 'ClassDeclaration':
      case 'ClassExpression':
        return node.superClass ? leastKnown(['class', this.of(node.superClass)]) : 'class';
      case 'FunctionDeclaration':
      case 'FunctionExpression':
        return 'class';
      case 'AwaitExpression':
        return this.of(node.argument);
      case 'SequenceExpression':
        return this.of(node.expressions.at(-1)!);
      case 'ChainExpression':
        return this.of(node.expression);
      case 'AssignmentExpression':
        return node.operator === '=' ? this.of(node.right) : 'unknown';
      case 'ConditionalExpression':
        return leastKnown([this.of(node.consequent), this.of(node.alternate)]);
      case 'LogicalExpression':
        return leastKnown([this.of(node.left), this.of(node.right)]);
      default:
        return 'unknown';
    }
  }

  /** The origin of the value that a name or a pattern gets, in a declaration, an assignment or a list of parameters. */
  givenTo(target: Node): Origin {
    const parent = parentOf(target);
    switch (parent.type) {
      case 'VariableDeclarator':
        return parent.init ? this.of(parent.init) : 'unknown';
      case 'AssignmentExpression':
        return this.of(parent.right);
      case 'AssignmentPattern':
        return leastKnown([this.givenTo(parent), this.of(parent.right)]);
      case 'Property':
        return originOfMember(this.givenTo(parentOf(parent)), nameOf(parent));
      default:
        return 'unknown';
    }
  }

  /** The name that an import asks for, if that is a literal, or literals that are joined to `__dirname`. */
  importedBy(node: Node): string | undefined {
    const name = node.type === 'ImportExpression' ? node.source : (node as CallExpression).arguments[0];
    if (name?.type !== 'CallExpression') return stringOf(name);
    const callee = calleeOf(name);
    const [base, ...rest] = name.arguments;
    const parts = rest.map(stringOf);
    const isJoined = /^(?:join|resolve)$/.test(nameOf(callee)) && this.of(callee) === 'path';
    const isBesideFile = base?.type === 'Identifier' && base.name === '__dirname' && !variableOf(base, this.tree);
    // `path.resolve` discards `__dirname` if a later part is absolute, whereas `path.join` does not.
    const isRelative = parts.every((part) => part !== undefined && (nameOf(callee) === 'join' || part[0] !== '/'));
    return isJoined && isBesideFile && isRelative ? ['.', ...parts].join('/') : undefined;
  }

  private ofIdentifier(node: Node): Origin {
    const name = nameOf(node);
    const variable = variableOf(node, this.tree);
    if (name === 'connectionManager') return 'connection manager';
    if (!variable) return GLOBALS.has(name) && name !== 'exports' ? 'library' : 'unknown';
    if (!this.known.has(variable)) {
      // "unknown" is stored first, which ends the recursion for a variable whose value depends on itself.
      this.known.set(variable, 'unknown');
      this.known.set(variable, this.ofVariable(variable));
    }
    return this.known.get(variable)!;
  }

  /** Any value that it is ever given counts, since the order in which code runs is not known. */
  private ofVariable({ defs, references }: Variable): Origin {
    const declared = defs
      .filter(({ type }) => type !== 'Variable')
      .map(({ type, name, node }) =>
        type === 'ClassName' || type === 'FunctionName' ? this.of(node) : this.givenTo(name),
      );
    const written = references.filter((use) => use.isWrite()).map(({ identifier }) => this.givenTo(identifier));
    return leastKnown([...declared, ...written]);
  }

  private ofResult(call: CallExpression): Origin {
    const callee = calleeOf(call);
    const [first] = call.arguments;
    if (first && INTEROP.test(nameOf(callee))) return this.of(first);
    if (nameOf(callee) === 'define') return 'class';
    const origin = this.of(callee);
    if (origin === 'helper') return origin;
    // A call made directly on an import, such as `require('decimal.js').clone()`, returns something of that package's.
    // Other harmless functions may return anything, as `Object.assign(a)` returns its argument.
    const isOfImport = isImport(callee.type === 'MemberExpression' ? callee.object : callee);
    return origin === 'library' && isOfImport ? 'class' : 'unknown';
  }
}

function originOfModule(name: string | undefined): Origin {
  if (name === undefined || name.startsWith('sequelize')) return 'unknown';
  if (/^(?:node:)?path(?:\/posix)?$/.test(name)) return 'path';
  return isHarmlessModule(name) ? 'library' : 'helper';
}

function originOfMember(holder: Origin, name: string): Origin {
  if (name === 'connectionManager') return 'connection manager';
  if (/^(?:constructor|Function)$|^sequelize$/i.test(name)) return 'unknown';
  if (holder === 'path' || holder === 'library') return holder;
  if (isHarmlessClassName(name)) return 'class';
  return holder === 'helper' ? holder : 'unknown';
}

function leastKnown(origins: Origin[]): Origin {
  return ORIGINS.findLast((origin) => origins.includes(origin)) ?? 'unknown';
}
