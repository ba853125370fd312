"""A sensor runs a Kalman filter, and the cost is the trace of the receiver's error covariance.

That depends only on the age of the last estimate received, so it is a link with an age penalty.
"""

import numpy as np
from scipy.linalg import solve_discrete_are

import goal_env

A, C, Q, R = np.array([[1.1, 0.2], [0.2, 0.8]]), np.array([[1.0, 1.0]]), np.eye(2), np.eye(1)
CAP = 60

predicted = solve_discrete_are(A.T, C.T, Q, R)
covariance = predicted - predicted @ C.T @ np.linalg.inv(C @ predicted @ C.T + R) @ C @ predicted
penalty = []
for _ in range(CAP + 1):
    penalty.append(np.trace(covariance))
    covariance = A @ covariance @ A.T + Q

age = goal_env.Age("information", CAP, penalty)
link = goal_env.Scenario([[1]], [[1]], success_prob=0.8, budget=0.25, delay=0, age=age)

if __name__ == "__main__":
    print(goal_env.solve(link))
