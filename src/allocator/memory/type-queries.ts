import type { TypeQuery } from '../../events/requests.js';

const mostKept = 16;

/**
 * The latest `findMemoryTypeIndex…` calls. A pool is made with a bare index, so only they tell a run on another GPU
 * what the program wanted of it.
 */
export class TypeQueries {
  /** Newest first. */
  private asked: { readonly query: TypeQuery; readonly answer: number }[] = [];

  note(query: TypeQuery, answer: number): void {
    const others = this.asked.filter(
      (old) => old.query.options !== query.options || old.query.usage !== query.usage || old.answer !== answer,
    );
    this.asked = [{ query, answer }, ...others.slice(0, mostKept - 1)];
  }

  /** For a replay, which asks nothing itself. */
  replace(queries: readonly TypeQuery[], answer: number): void {
    this.asked = queries.map((query) => ({ query, answer }));
  }

  answeredWith(memoryType: number): TypeQuery[] | undefined {
    const queries = this.asked.filter(({ answer }) => answer === memoryType).map(({ query }) => query);
    return queries.length > 0 ? queries : undefined;
  }
}
