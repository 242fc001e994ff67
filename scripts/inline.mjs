// V8 inlines about 900 bytes of bytecode into a function, and an allocation runs through several times that in small
// named steps. So the build writes those steps out where they are called:
//   - a top-level arrow function of one expression, wherever it is called;
//   - a function tagged `@inline`, where its call is the first thing that a statement evaluates.
// Any other call stays a call. Arguments are evaluated once and in order, so the code means what it meant before.
import { posix } from 'node:path';
import { parse } from 'acorn';
import { analyze } from 'eslint-scope';
import { markOf, unmarked } from './source-map.mjs';

const isFunction = (node) => /Function/.test(node.type);
const childrenOf = (node) => Object.values(node).flatMap((value) => [value].flat().filter((child) => child?.type));
const contains = (node, test) => test(node) || childrenOf(node).some((child) => contains(child, test));
const isReassigned = (variable) => variable.references.some((use) => use.isWrite() && !use.init);

/** For each kind of node, the part that it always evaluates first. */
const firstPart = {
  ExpressionStatement: (node) => node.expression,
  VariableDeclaration: (node) => node.declarations[0].init,
  ReturnStatement: (node) => node.argument,
  IfStatement: (node) => node.test,
  AssignmentExpression: (node) => node.operator === '=' && node.left.type === 'Identifier' && node.right,
  BinaryExpression: (node) => node.left,
  LogicalExpression: (node) => node.left,
  ConditionalExpression: (node) => node.test,
  UnaryExpression: (node) => node.argument,
};

function leadingCall(node) {
  if (node.type === 'CallExpression') return node;
  const part = firstPart[node.type]?.(node);
  return part ? leadingCall(part) : undefined;
}

/** Whether the function's body means the same in another function. */
function canMove(fn, scope) {
  const needsOwnFrame = (node) => isFunction(node) || /This|Class|Meta|Labeled/.test(node.type) || node.kind === 'var';
  return (
    !fn.async &&
    !fn.generator &&
    fn.params.every((param) => param.type === 'Identifier' && !isReassigned(scope.set.get(param.name))) &&
    !contains(fn.body, (node) => needsOwnFrame(node) || node.name === 'arguments') &&
    !scope.through.some(({ resolved }) => resolved && isReassigned(resolved))
  );
}

class Module {
  /** What inlined bodies need of this module, and of others for this one. */
  shared = new Set();
  borrowed = new Map();
  /** By identifier: the variable that it names, and the scope that it is used in. */
  variables = new Map();
  scopes = new Map();
  templates = new Map();
  nameCount = 0;

  constructor(path, code) {
    const comments = [];
    this.path = path;
    this.code = code;
    const options = { ecmaVersion: 'latest', sourceType: 'module', ranges: true, locations: true, onComment: comments };
    this.tree = parse(code, options);
    const analysis = analyze(this.tree, { ecmaVersion: 2022, sourceType: 'module' });
    this.top = analysis.globalScope.childScopes[0];
    for (const scope of analysis.scopes) {
      for (const variable of scope.variables)
        for (const node of variable.identifiers) this.variables.set(node, variable);
      for (const { identifier, resolved } of scope.references) {
        this.variables.set(identifier, resolved);
        this.scopes.set(identifier, scope);
      }
    }
    const tagEnds = comments.filter(({ value }) => value.includes('@inline')).map(({ end }) => end);
    for (const statement of this.tree.body) {
      const node = statement.declaration ?? statement;
      const isTagged = tagEnds.some((end) => end <= statement.start && code.slice(end, statement.start).trim() === '');
      const [{ id, init: fn }] = node.kind === 'const' ? node.declarations : [{ id: node.id, init: node }];
      if (!isTagged && !(fn.type === 'ArrowFunctionExpression' && fn.expression)) continue;
      const variable = this.top.set.get(id.name);
      const scope = analysis.acquire(fn, true);
      if (canMove(fn, scope) && !isReassigned(variable)) this.templates.set(variable, { module: this, fn, scope });
      else if (isTagged) throw new Error(`${path}: ${id.name} cannot be inlined; see canMove in scripts/inline.mjs.`);
    }
  }

  freshName(name) {
    return `${name}$${++this.nameCount}`;
  }

  /** This module's name for a top-level variable of `owner`. */
  borrow(owner, variable) {
    const { name } = variable;
    owner.shared.add(name);
    const path = posix.relative(posix.dirname(this.path), owner.path).replace(/^(?!\.)/, './');
    if (!this.borrowed.has(variable)) this.borrowed.set(variable, { name, local: this.freshName(name), path });
    return this.borrowed.get(variable).local;
  }
}

/** Writes nodes of `module` as text for `host`: its own, or with `site` those of a function that it calls there. */
class Writer {
  /** The text that stands for each variable of an inlined function, and for each call that was moved ahead. */
  replacements = new Map();
  /** Those of the function that is being written, or undefined outside a function's body. */
  temporaries;

  constructor(modules, host, module = host, site = undefined) {
    Object.assign(this, { modules, host, module, site });
  }

  write(node, parent) {
    return markOf(this.module.path, node.loc.start) + this.textOf(node, parent);
  }

  textOf(node, parent) {
    if (this.replacements.has(node)) return this.replacements.get(node);
    if (node.type === 'Identifier') return this.identifier(node);
    if (node.type === 'Property' && node.shorthand) return this.shorthand(node);
    if (isFunction(node) || node.type === 'ClassBody') return this.withOwnTemporaries(node);
    const isLoopHead = node === parent?.init || node === parent?.left;
    const isStatement = /Statement|VariableDeclaration/.test(node.type) && !isLoopHead;
    const call = (isStatement || node.type === 'CallExpression') && this.temporaries && leadingCall(node);
    const template = call ? this.templateOf(call) : undefined;
    // A callee such as `a.b` would pass `a` as `this`.
    if (template?.fn.expression && call === node && node !== parent?.callee) return this.expression(call, template);
    if (template && !template.fn.expression && isStatement) return this.statement(node, call, template);
    return this.plain(node);
  }

  plain(node) {
    if (node.type === 'ReturnStatement' && this.site) {
      const { result, label } = this.site;
      return `{ ${node.argument ? `${result} = ${this.write(node.argument)}; ` : ''}break ${label}; }`;
    }
    return this.around(node, (child) => this.write(child, node));
  }

  /** The node's own text, with its children's as `writeChild` gives it. */
  around(node, writeChild) {
    let [text, at] = ['', node.start];
    for (const child of childrenOf(node).sort((first, second) => first.start - second.start)) {
      // In `import { a }`, two children share their text.
      if (child.start < at) continue;
      text += this.module.code.slice(at, child.start) + writeChild(child);
      at = child.end;
    }
    return text + this.module.code.slice(at, node.end);
  }

  shorthand({ key, value }) {
    const text = this.write(value);
    return unmarked(text) === this.module.code.slice(value.start, value.end) ? text : `${key.name}: ${text}`;
  }

  withOwnTemporaries(node) {
    const outer = this.temporaries;
    const text = this.around(node, (child) => {
      // A body in parentheses ends before its arrow function does, and cannot become a block.
      this.temporaries = child === node.body && child.end === node.end ? [] : undefined;
      const body = this.write(child, node);
      if (!this.temporaries?.length) return body;
      const declared = `var ${this.temporaries.join(', ')};`;
      return node.expression ? `{ ${declared} return ${body}; }` : body.replace('{', () => `{ ${declared}`);
    });
    this.temporaries = outer;
    return text;
  }

  identifier(node) {
    const { host, module, site } = this;
    if (!site || !module.variables.has(node)) return node.name;
    const variable = module.variables.get(node);
    if (variable && variable.scope !== module.top) {
      if (!this.replacements.has(variable)) this.replacements.set(variable, host.freshName(node.name));
      return this.replacements.get(variable);
    }
    if (variable && module !== host) return host.borrow(module, variable);
    let { scope } = site;
    while (scope && !scope.set.has(node.name)) scope = scope.upper;
    if (scope === (variable?.scope ?? null)) return node.name;
    throw new Error(`${host.path}: a variable hides ${node.name} from a function that is inlined there. Rename it.`);
  }

  templateOf({ callee, arguments: given, optional }) {
    let { module } = this;
    let variable = module.variables.get(callee);
    const [definition] = variable?.defs ?? [];
    if (definition?.node.type === 'ImportSpecifier') {
      module = this.modules.get(posix.join(posix.dirname(module.path), definition.parent.source.value));
      variable = module?.top.set.get(definition.node.imported.name);
    }
    const template = module?.templates.get(variable);
    const isPlain = given.length === template?.fn.params.length && !given.some(({ type }) => type === 'SpreadElement');
    return isPlain && !optional && !this.site?.within.includes(template) ? template : undefined;
  }

  /** A writer for the function's body, and the assignments of the arguments that cannot stand for themselves. */
  enter(call, template, exit) {
    const scope = this.site?.scope ?? this.module.scopes.get(call.callee);
    const within = [...(this.site?.within ?? []), template];
    const writer = new Writer(this.modules, this.host, template.module, { scope, within, ...exit });
    writer.temporaries = this.temporaries;
    const assignments = call.arguments.flatMap((argument, index) => {
      const { name } = template.fn.params[index];
      const variable = this.module.variables.get(argument);
      const text = this.write(argument);
      const isSteady = variable ? !isReassigned(variable) : argument.type === 'Literal' && !argument.regex;
      const stands = isSteady ? text : this.temporary(name);
      writer.replacements.set(template.scope.set.get(name), isSteady && !variable ? `(${text})` : stands);
      return isSteady ? [] : [`${stands} = ${argument.type === 'SequenceExpression' ? `(${text})` : text}`];
    });
    return { writer, assignments };
  }

  temporary(name) {
    this.temporaries.push(this.host.freshName(name));
    return this.temporaries.at(-1);
  }

  expression(call, template) {
    const { writer, assignments } = this.enter(call, template, {});
    return `(${[...assignments, writer.write(template.fn.body)].join(', ')})`;
  }

  statement(node, call, template) {
    const { name } = template.fn.id;
    const [label, result] = [this.host.freshName(name), this.temporary(name)];
    const { writer, assignments } = this.enter(call, template, { label, result });
    const before = [...assignments, `${result} = undefined`].join('; ');
    const body = `${label}: { ${before}; ${writer.write(template.fn.body)} }`;
    if (node.expression === call) return body;
    this.replacements.set(call, result);
    const text = `${body} ${this.plain(node)}`;
    return node.type === 'VariableDeclaration' && node.kind !== 'var' ? text : `{ ${text} }`;
  }
}

/** Takes the code of ES modules by their paths, and gives it with marks for a source map. They must have no import cycle. */
export function inline(sources) {
  const modules = new Map([...sources].map(([path, code]) => [path, new Module(path, code)]));
  const written = [...modules.values()].map((module) => [module, new Writer(modules, module).write(module.tree)]);
  return new Map(
    written.map(([{ path, borrowed, shared }, code]) => {
      const imports = [...borrowed.values()].map(
        ({ name, local, path }) => `import { ${name}$shared as ${local} } from '${path}';\n`,
      );
      const exports = [...shared].map((name) => `export { ${name} as ${name}$shared };\n`);
      return [path, [...imports, ...exports, code].join('')];
    }),
  );
}
