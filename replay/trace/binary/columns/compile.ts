/**
 * A loop over a record's keys takes some 15 ns a field, as one property access serves every name; a function generated
 * for the keys takes about 1 ns. The keys come from our declarations, never from a file.
 */

const generated = new Map<string, unknown>();
let generationAllowed = true;

/** Gives undefined on a page whose content security policy forbids generating code, so each caller has a loop too. */
export function compile<T>(parameters: string, body: string): T | undefined {
  if (generationAllowed && !generated.has(body)) {
    try {
      generated.set(body, new Function(parameters, body));
    } catch {
      generationAllowed = false;
    }
  }
  return generated.get(body) as T | undefined;
}
