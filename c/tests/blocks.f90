!> A communicator that is an integer, and a rank with no points.
program blocks
  use, intrinsic :: iso_fortran_env, only: real64
  use mpi
  use stencilmg
  implicit none
  character(*), parameter :: parabola = "grid.cells = [6, 8]" // new_line("a") // "boundary.all = { dirichlet = 'x*x + y' }"
  real(real64), allocatable :: u(:, :), f(:, :)
  type(stencilmg_solver) :: solver
  integer :: error, rank, first(0:2) = [6, 1, 1], rows(0:2) = [4, 0, 5], i, j

  call MPI_Init(error)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
  allocate (u(7, rows(rank)), f(7, rows(rank)), source=-2.0_real64)
  if (stencilmg_create_split(solver, parabola, MPI_COMM_WORLD, [1, 1], shape(u)) /= STENCILMG_BAD_INPUT) error stop "an overlap"
  if (stencilmg_create_split(solver, parabola, MPI_COMM_WORLD, [1, first(rank)], shape(u), &
    [stencilmg_field("equation.beta", -f / 2)]) /= STENCILMG_OK) error stop stencilmg_message()
  if (stencilmg_solve(solver, f, u) /= STENCILMG_OK) error stop stencilmg_message()
  do j = 1, rows(rank)
    if (any([(abs(u(i, j) - ((i - 1) / 6.0_real64)**2 - (first(rank) + j - 2) / 8.0_real64) > 1e-9, i = 1, 7)])) error stop "wrong"
  end do
  call stencilmg_free(solver)
  call MPI_Finalize(error)
end program
