!> What the module promises. A program that passes this must go on passing it, so only add to it.
program interface
  use, intrinsic :: iso_fortran_env, only: int64, real32, real64
  use stencilmg
  implicit none
  real(real64), target :: whole(-1:12, 0:9, 3) = 7, wall(4, 3)
  real(real32), target :: single(5, 4, 3), beta(5, 4, 3) = 2
  integer, target :: labels(5, 4, 3) = 0
  logical, target :: is_held(10, 4, 3) = .false.
  integer(int64), allocatable :: points(:)
  type(stencilmg_solver) :: solver
  type(stencilmg_report) :: report
  integer :: i

  call require(stencilmg_create(solver, "grid.cells = []") == STENCILMG_BAD_INPUT)
  call require(index(stencilmg_message(), "1 to 3 axes") > 0 .and. len(stencilmg_version()) >= 5)
  call require(stencilmg_set_threads(1) == STENCILMG_OK)

  ! u = x, for x from 0 to 4.
  wall = 4
  call require(stencilmg_create(solver, "boundary = { all = 'no_flux', x_low = 'dirichlet' }", [ &
    stencilmg_field("boundary.x_high.dirichlet", wall), stencilmg_field("equation.beta", beta), &
    stencilmg_field("arrays.labels  ", labels)]) == STENCILMG_OK)
  call require(stencilmg_shape(solver, points) == STENCILMG_OK)
  call require(all(points == [5, 4, 3]))
  call require(stencilmg_solve(solver, u=whole(11:3:-2, 2:8:2, :)) == STENCILMG_OK)
  call require(all(abs(whole(11:3:-2, 4, 2) - [(i, i = 0, 4)]) < 1e-8) .and. count(whole > 6) == size(whole) - 60)
  call require(stencilmg_get_report(solver, report) == STENCILMG_OK)
  call require(report%status == STENCILMG_CONVERGED .and. abs(report%boundary_flux(1) - 8) < 1e-6)

  is_held(5, :, :) = .true.
  call require(stencilmg_update(solver, "mask.value = 10", [stencilmg_field("mask.fixed", is_held(::2, :, :))]) == STENCILMG_OK)
  call require(stencilmg_solve(solver, 0 * beta, single) == STENCILMG_OK)
  call require(all(abs(single(:, 2, 2) - [0, 5, 10, 7, 4]) < 1e-4) .and. len(stencilmg_summary(solver)) > 0)
  call require(stencilmg_get_report(solver, report) == STENCILMG_OK)
  call require(stencilmg_electrode_flux(solver, 1, wall(1, 1)) == STENCILMG_OK)
  call require(abs(wall(1, 1) / report%boundary_flux(7) - 1) < 1e-12)
  call require(stencilmg_solve(solver, u=wall) == STENCILMG_BAD_INPUT)
  call stencilmg_free(solver)
  call require(stencilmg_solve(solver, u=single) == STENCILMG_BAD_INPUT)

contains

  subroutine require(holds)
    logical, intent(in) :: holds
    integer, save :: number = 0
    number = number + 1
    if (.not. holds) print "(a, i0, 2a)", "check ", number, " fails; the last message is: ", stencilmg_message()
    if (.not. holds) error stop
  end subroutine
end program
