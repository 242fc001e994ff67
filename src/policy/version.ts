/** Rises whenever the same calls and driver answers could give other placements. */
export const policyVersion = 3;
