/** The promises that the checker holds an allocator to. */
export type Rule =
  | 'overlap'
  | 'alignment'
  | 'granularity'
  | 'placement'
  | 'statistics'
  | 'limits'
  | 'refusal'
  | 'outcome'
  | 'allocation'
  | 'driver'
  | 'contents'
  | 'defragmentation'
  | 'streaming'
  | 'old-state'
  | 'trace'
  | 'validation'
  | 'hang'
  | 'crash';

/** A broken promise. */
export class Violation extends Error {
  override readonly name = 'Violation';
  readonly rule: Rule;

  constructor(rule: Rule, message: string, options?: ErrorOptions) {
    super(message, options);
    this.rule = rule;
  }
}

export function violate(rule: Rule, message: string): never {
  throw new Violation(rule, message);
}

export function expectSame(rule: Rule, what: string, found: unknown, expected: unknown): void {
  if (found !== expected) violate(rule, `${what} is ${String(found)}, and should be ${String(expected)}`);
}

/** Compares plain data, field by field of `expected`. */
export function expectAlike(rule: Rule, what: string, found: unknown, expected: object): void {
  for (const [key, value] of Object.entries(expected)) {
    const other = (found as Record<string, unknown> | undefined)?.[key];
    if (typeof value === 'object' && value !== null) expectAlike(rule, `${what}.${key}`, other, value);
    else if (other !== value) expectSame(rule, `${what}.${key}`, other, value);
  }
}
