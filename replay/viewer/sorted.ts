/** How many of the ascending `values`, from `low` up to `high`, are at most `limit`, plus `low`. */
export function countUpTo(values: ArrayLike<number>, limit: number, low = 0, high = values.length): number {
  let [first, end] = [low, high];
  while (first < end) {
    const middle = (first + end) >>> 1;
    if (values[middle] <= limit) first = middle + 1;
    else end = middle;
  }
  return first;
}
