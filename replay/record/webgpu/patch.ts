// biome-ignore lint/suspicious/noExplicitAny: a wrapper hands on whatever it is given.
export type Method = (this: any, ...args: any[]) => any;
type Methods = Record<string, Method | undefined>;

/**
 * Wraps one of `target`'s methods, if it has it. `Object.keys` and the method's name and length stay as they were.
 * Gives the function that undoes this, unless somebody has wrapped the method again since.
 */
export function wrapMethod(target: object, name: string, wrap: (original: Method) => Method): () => void {
  const original = (target as Methods)[name];
  if (typeof original !== 'function') return () => {};
  const before = Object.getOwnPropertyDescriptor(target, name);
  const value = Object.defineProperties(wrap(original), {
    name: { value: original.name },
    length: { value: original.length },
  });
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
  return () => {
    if ((target as Methods)[name] !== value) return;
    if (before) Object.defineProperty(target, name, before);
    else delete (target as Methods)[name];
  };
}

/** Has `listener` called after each call of the method that does not throw. */
export function afterMethod<T extends object>(
  target: T,
  name: string,
  // biome-ignore lint/suspicious/noExplicitAny: each listener knows its own method.
  listener: (self: T, result: any, args: any[]) => void,
): () => void {
  return wrapMethod(
    target,
    name,
    (original) =>
      function (...args) {
        const result = original.apply(this, args);
        listener(this, result, args);
        return result;
      },
  );
}

/** A property's value, if reading it runs no getter of the program's a second time. */
export function peek(object: unknown, key: string): unknown {
  return object ? Object.getOwnPropertyDescriptor(object, key)?.value : undefined;
}
